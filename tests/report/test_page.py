import hashlib
import html
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from broker_plugin.cli.main import main
from broker_plugin.errors import InputError
from broker_plugin.io.results import write_results
from broker_plugin.plan.options import PlanOptions
from broker_plugin.report.layout import Section
from broker_plugin.report.page import write_report
from broker_plugin.search.pipeline import search
from broker_plugin.search.result import Result
from broker_plugin.simulate.draw import fiducial

FIXTURES = Path(__file__).parents[2] / "fixtures"
RELEASED = FIXTURES / "released" / "0.1.0"
AWKWARD_IDS = [
    "../../x",
    "</td><script>document.title='ran'</script>",
    '"><img src=x onerror=alert(1)>',
    "=1+1",
    "類星體",
]
BIG_IDS = [2**62 + 1, 2**62]

ALL_IDS = [str(name) for name in AWKWARD_IDS + BIG_IDS]
LONG_ID = "J" + "0123456789" * 12
WATCHED = Result(
    object_id=LONG_ID, status="ok", fap=0.3, ra=10.0, dec=-20.0, median_mag=19.0, is_watch=True, watch_score=12.5,
    watch_reason="two <i>flares</i> shaped like a lens's; the host does not vary like a quasar",
    strongest_flare_mjd=61100.0, strongest_flare_width_days=9.0, strongest_flare_snr=14.0,
    watch_periods_days=(300.0, 150.0), watch_period_probabilities=(0.7, 0.3),
    watch_next_flares_mjd=(61700.0, 61550.0), watch_next_flares_err_days=(1.0, 0.8),
)  # fmt: skip


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    curve = replace(fiducial(1).curve, ra=359.5, dec=-0.25)
    results = [replace(search(curve), object_id=AWKWARD_IDS[0], fap=1e-9), WATCHED]
    for rank, (name, period) in enumerate(zip(AWKWARD_IDS[1:] + BIG_IDS, [90, 1000, 70, 500, None, 80], strict=True)):
        results.append(Result(object_id=name, status="ok", fap=1e-3 * (rank + 1), period_days=period, vetoes=('"<b>',)))
    folder = tmp_path_factory.mktemp("outside") / "inside" / "report"
    curves, plan = [replace(curve, object_id=AWKWARD_IDS[0])], PlanOptions(from_mjd=61400, days=700)
    return write_report(folder, results[::-1], lambda ids: curves, top=4, plan_options=plan)


@pytest.fixture(params=[1280, 390])
def tab(request, browser, page, tmp_path):
    """The page, moved elsewhere and opened with no network."""
    shutil.copytree(page.parent, tmp_path / "moved")
    with browser.new_context(viewport={"width": request.param, "height": 900}, offline=True) as context:
        tab, faults = context.new_page(), []
        tab.on("pageerror", lambda error: faults.append(error))
        tab.on("requestfailed", lambda failed: faults.append(failed.url))
        tab.goto((tmp_path / "moved" / "index.html").as_uri())
        yield tab
    assert not faults


def listed(tab, table="ranking"):
    return tab.locator(f"#{table} td.id:visible").all_text_contents()


@pytest.mark.slow
def test_names_stay_text_and_nothing_overflows(tab):
    ranked = [ALL_IDS[0], LONG_ID, *ALL_IDS[1:]]
    assert (tab.title(), listed(tab)) == ("selflens: 1 candidate", ranked)
    assert tab.locator("h2 .id").all_text_contents() == ranked[:4]
    assert tab.locator("#watched .prose").last.text_content() == f"T{WATCHED.watch_reason[1:]}."
    assert tab.evaluate("[...document.images].map((image) => image.naturalWidth > 0)") == [True] * 3
    assert tab.evaluate(
        """[...document.querySelectorAll("a[href^='#']")].every((a) => document.querySelector(a.hash))"""
    )
    too_wide = """[...document.querySelectorAll("html, body *")].filter((part) =>
        part.getBoundingClientRect().right > innerWidth || (part.clientWidth && part.scrollWidth > part.clientWidth)
    ).map((part) => part.textContent)"""
    assert set(tab.evaluate(too_wide)) - set(AWKWARD_IDS[1:3]) == {LONG_ID}  # cut short, with an ellipsis
    heights = tab.locator("#ranking td.id a").evaluate_all("(names) => names.map((name) => name.offsetHeight)")
    assert max(heights) < 1.5 * min(heights)


@pytest.mark.slow
def test_the_table_is_sorted_and_filtered(tab):
    def sorted_by(title):
        tab.locator("#ranking").get_by_role("button", name=title).click()
        return [name for name in listed(tab) if name != LONG_ID]

    assert sorted_by("Period (d)") == [ALL_IDS[k] for k in (3, 6, 1, 0, 4, 2, 5)]
    assert sorted_by("Period (d)") == [ALL_IDS[k] for k in (2, 4, 0, 1, 6, 3, 5)]
    by_id = sorted_by("Object")
    assert by_id.index(ALL_IDS[6]) + 1 == by_id.index(ALL_IDS[5])
    tab.fill("#filter", "<SCRIPT vetoed")
    assert (listed(tab), listed(tab, "planned")) == ([ALL_IDS[1]], [])
    assert tab.locator("section:visible h2 .id").all_text_contents() == [ALL_IDS[1]]
    tab.fill("#filter", "")
    tab.select_option("#kind", "watch")
    assert listed(tab) == listed(tab, "watched") == [LONG_ID] and set(listed(tab, "planned")) == {LONG_ID}


def test_the_page_has_the_plan_the_false_discovery_rate_and_links_by_position(page):
    text = page.read_text(encoding="utf-8")
    assert 'data-label="FDR" data-value="8e-09"' in text  # one candidate at 1e-9 among eight objects
    assert "2027-05-25 ± 0.8 d" in text and "watch, 30%" in text
    urls = [urlsplit(html.unescape(url)) for url in re.findall(r'href="(https:[^"]*)"', text)]
    assert (
        len({url.netloc for url in urls}) == 9 and len(urls) == 36
    )  # two have a position, in the table and above their plots
    assert all("359.500000" in url.geturl() and "-0.250000" in url.geturl() for url in urls[:9])
    assert [url.query.rpartition("&")[2] for url in urls[:9] if "fink" in url.netloc] == ["r=3"] * 2


def test_an_id_names_no_path_and_the_page_needs_no_network(page):
    outside = page.parents[2]
    written = sorted(str(path.relative_to(outside)) for path in outside.rglob("*") if path.is_file())
    figures = [f"inside/report/figures/0001-{name}.png" for name in ("corner", "flares", "overview")]
    assert written == [*figures, "inside/report/index.html"]
    text = page.read_text(encoding="utf-8")
    assert "://" not in re.sub(r'<a href="[^"]*"', "", text)
    assert text.count("light curve is not in the input") == 3


def test_a_new_report_replaces_only_the_old_one(page, tmp_path):
    shutil.copytree(page.parent, tmp_path, dirs_exist_ok=True)
    (tmp_path / "figures" / "mine.png").write_text("keep")
    assert "0 candidates" in write_report(tmp_path, [], list).read_text(encoding="utf-8")
    assert [path.name for path in (tmp_path / "figures").iterdir()] == ["mine.png"]
    (tmp_path / "index.html").write_text("my home page")
    with pytest.raises(InputError, match="not a selflens report"):
        write_report(tmp_path, [], list)
    assert (tmp_path / "index.html").read_text() == "my home page"


def test_a_second_report_into_one_folder_is_refused_while_the_first_is_drawn(tmp_path, monkeypatch):
    def draw_and_meet_a_rival(*_):
        with pytest.raises(InputError, match="another report is being written"):
            write_report(tmp_path, [], list)
        return Section(warning="the first report's")

    monkeypatch.setattr("broker_plugin.report.page._draw", draw_and_meet_a_rival)
    assert "the first report" in write_report(tmp_path, [WATCHED], lambda _: []).read_text(encoding="utf-8")


def test_a_watched_objects_next_flare_is_that_of_the_period_beside_it(tmp_path):
    for from_mjd, date in ((61400, "2027-10-22"), (61703, "2028-08-17")):  # the second is three days past a peak
        text = write_report(tmp_path, [WATCHED], list, top=0, plan_options=PlanOptions(from_mjd)).read_text("utf-8")
        assert re.search(r'>300.0</td><td class="" data-label="Next flare"[^>]*>([^<]*)', text)[1] == date


def test_a_whole_run_is_drawn_against_chance_and_a_selection_is_not(tmp_path):
    write_results([Result(object_id=k, status="ok", fap=(k + 1) / 50) for k in range(50)], path := tmp_path / "r.csv")
    assert run("report", path, "--top", 0, "--out", tmp_path) == 0
    text = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert 'src="figures/chance.png"' in text and (tmp_path / "figures/chance.png").exists()
    assert hashlib.sha256(path.read_bytes()).hexdigest() in text and f"<code>selflens report {path}" in text
    assert run("report", path, "--top", 0, "--out", tmp_path, *(f"--object-id={k}" for k in range(30))) == 0
    assert not (tmp_path / "figures/chance.png").exists()


def test_plots_of_other_data_carry_a_warning(tmp_path):
    listed = Result(object_id=1, status="ok", n_epochs=500, period_days=100.0)
    page = write_report(tmp_path, [listed], lambda _: [fiducial(1, object_id=1, years=0.5).curve])
    assert "does not match" in page.read_text(encoding="utf-8")


def test_the_papers_method_claims_no_false_alarm_probability(tmp_path):
    listed = Result(object_id=1, status="ok", is_candidate=True, period_days=365.0, snr=70.0, method="paper")
    text = write_report(tmp_path, [listed], lambda _: []).read_text(encoding="utf-8")
    assert "365.00 days" in text and "chance alone" not in text and "None" not in text


def run(*words):
    return main([str(word) for word in words])


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_the_command_reports_on_a_search(tmp_path, capsys, suffix):
    curves, results = FIXTURES / "table" / "curves.csv", tmp_path / f"results.{suffix}"
    assert run("search", curves, "--out", results, "--fap-level", "1e-5") == 0
    words = ["report", results, "--out", tmp_path, "--top", 1]
    if suffix == "csv":  # which remembers neither its input nor its settings
        assert run(*words) == 1
        assert "add --curves" in capsys.readouterr().err
        words += ["--curves", curves, "--fap-level", "1e-5", "--pdf"]
    assert run(*words) == 0
    text = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert "<b>1 candidate</b> among 5 objects" in text and "under 1e-05" in text
    assert 'class="warning"' not in text
    assert len(list(tmp_path.glob("figures/*.png"))) == 3
    assert [path.read_bytes()[:4] for path in tmp_path.glob("figures/*.pdf")] == [b"%PDF"] * 3 * (suffix == "csv")


def test_the_command_reports_on_a_store(tmp_path):
    alerts, store = FIXTURES / "stream" / "alerts.avro", tmp_path / "store"
    assert run("replay", alerts, "--store", store, "--out", tmp_path / "out.avro", "--min-period-days", 200) == 0
    assert run("report", "--store", store, "--out", tmp_path, "--top", 1) == 0
    text = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert (
        '<a href="#object-1" title="2000000001">' in text
        and "announced as a candidate" in text
        and "<b>1 candidate</b>" in text
    )
    assert 'class="warning"' not in text


def test_one_object_comes_straight_from_a_released_store(tmp_path, capsys):
    shutil.copy(RELEASED / "store.sqlite", tmp_path)
    object_id = json.loads((RELEASED / "facts.json").read_text())["object_id"]
    assert run("report", "--store", tmp_path, "--object-id", object_id, "--out", tmp_path / "report") == 0
    text = (tmp_path / "report" / "index.html").read_text(encoding="utf-8")
    assert f'<span class="id">{object_id}</span>' in text and "0001-overview.png" in text
    assert "FDR" not in text  # one object says nothing of its run
    assert run("report", "--store", tmp_path, "--object-id", 5, "--out", tmp_path / "report") == 1
    assert "no object 5 is there" in capsys.readouterr().err


@pytest.mark.slow
def test_a_fit_takes_its_object_from_a_store(tmp_path, capsys):
    shutil.copy(RELEASED / "store.sqlite", tmp_path)
    facts = json.loads((RELEASED / "facts.json").read_text())
    assert run("fit", "--store", tmp_path, "--out", tmp_path / "fit") == 1
    assert "--object-id" in capsys.readouterr().err
    assert run("fit", "--store", tmp_path, "--object-id", facts["object_id"], "--steps", 100, "--out", tmp_path) == 0
    assert json.loads((tmp_path / "fit.json").read_text())["object_id"] == str(facts["object_id"])


@pytest.mark.parametrize("name", ["results.parquet", "results.csv"])
def test_released_results_make_a_report(tmp_path, name):
    assert run("report", RELEASED / name, "--top", 0, "--out", tmp_path) == 0
    text = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert "<b>1 candidate</b> among 1 object" in text and "Observing plan" in text and "None" not in text


@pytest.mark.parametrize(
    "source", [["absent.parquet"], ["--store", "absent"], [FIXTURES / "table" / "truth.csv", "--top", 0]]
)
def test_a_wrong_source_gets_one_line_and_no_files(tmp_path, capsys, monkeypatch, source):
    monkeypatch.chdir(tmp_path)
    assert run("report", *source, "--out", "report") == 1
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert not list(tmp_path.iterdir())
