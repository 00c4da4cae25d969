"""The page in Chromium: marks, the Back button, printing and small screens."""

import csv
from dataclasses import replace

import pytest

import selflens
from broker_plugin.cli.main import main
from broker_plugin.io.results import write_results
from broker_plugin.search.result import Result

pytestmark = pytest.mark.slow

CANDIDATE = Result(
    object_id="0", status="ok", is_candidate=True, fap=1e-9, period_days=100.0, next_flare_mjd=61050.0,
    next_flare_err_days=0.5, flare_width_days=8.0,
)  # fmt: skip
IDS = [str(2**62 + 1), "=1+1", 'a,"b";</script>', "類星體"]
RESULTS = [
    replace(CANDIDATE, object_id=name, fap=1e-9 * (k + 1), **({"ra": 10.0 * k, "dec": -20.0} if k % 2 == 0 else {}))
    for k, name in enumerate(IDS)
]


@pytest.fixture
def context(browser):
    with browser.new_context(viewport={"width": 1280, "height": 900}, offline=True) as context:
        faults = []
        context.on("weberror", lambda fault: faults.append(fault.error))
        yield context
    assert not faults


def report(folder, results=RESULTS, name="report", top=0):
    """The results go in one file, whichever report is made of them."""
    write_results(results, folder / "results.parquet")
    (folder / "none.csv").write_text("object_id,mjd,mag,mag_err\nother,60000,20,0.1\n")
    words = ["--out", folder / name, "--top", top, "--from", 61000, "--curves", folder / "none.csv"]
    assert main(["report", *map(str, [folder / "results.parquet", *words])]) == 0
    return (folder / name / "index.html").as_uri()


def opened(context, address):
    tab = context.new_page()
    tab.goto(address)
    return tab


def button(tab, rank, mark):
    return tab.locator(f'#ranking [data-rank="{rank}"] [data-mark="{mark}"]')


def marks_on(tab):
    pressed = "(buttons) => buttons.map((b) => [b.closest('tr').dataset.id, b.dataset.mark])"
    return dict(tab.locator('#ranking [aria-pressed="true"]').evaluate_all(pressed))


def saved_from(tab, path):
    with tab.expect_download() as download:
        tab.click("#save")
    download.value.save_as(path)
    return path


def test_marks_hold_across_two_tabs_a_remade_report_and_a_saved_file(browser, context, tmp_path):
    address = report(tmp_path)
    first, second = opened(context, address), opened(context, address)
    button(first, 1, "good").click()
    button(second, 2, "bad").click()
    button(first, 3, "bad").click()
    first.fill('#ranking [data-rank="3"] .comment', '-a "supernova", </script> é')
    first.keyboard.press("Enter")
    button(second, 4, "good").click()
    button(second, 4, "good").click()  # which takes it back
    expected = {IDS[0]: "good", IDS[1]: "bad", IDS[2]: "bad"}
    for tab in (first, second):
        tab.locator("#shown", has_text="3 marked").wait_for()
        assert marks_on(tab) == expected
    assert set(first.locator("#planned td.id:visible").all_text_contents()) == {IDS[0], IDS[3]}

    more = [replace(CANDIDATE, object_id="new", fap=1e-12), *RESULTS]
    remade = opened(context, report(tmp_path, more))
    assert marks_on(remade) == expected
    saved = saved_from(remade, tmp_path / "marks.csv")
    rows = list(csv.reader(saved.read_text(encoding="utf-8").splitlines()))
    assert [row[:4] for row in rows[:3]] == [
        ["object_id", "ra", "dec", "mark"], [IDS[0], "0.0", "-20.0", "good"], ["'=1+1", "", "", "bad"],
    ]  # fmt: skip

    with browser.new_context() as colleague:
        tab = opened(colleague, address)
        assert marks_on(tab) == {}
        tab.set_input_files("#load", saved)
        tab.locator("#notice", has_text="Loaded 4 of the 4").wait_for()
        assert marks_on(tab) == expected
        assert saved_from(tab, tmp_path / "again.csv").read_bytes() == saved.read_bytes()

    assert main(["mark", str(tmp_path / "results.parquet"), "--load", str(saved)]) == 0
    assert set(selflens.plan(tmp_path / "results.parquet", site=None, start=61000)["object_id"]) == {"new", *IDS[::3]}
    with browser.new_context() as stranger:
        tab = opened(stranger, report(tmp_path, more, "elsewhere", top=4))
        assert marks_on(tab) == expected
        assert tab.text_content("#object-4 .marks li").endswith('It was marked bad. -a "supernova", </script> é')


def test_another_catalogues_object_of_the_same_id_does_not_take_the_mark(context, tmp_path):
    tab = opened(context, report(tmp_path))
    for rank in (1, 2, 3):
        button(tab, rank, "bad").click()
    moved = [replace(RESULTS[0], ra=359.9999), RESULTS[1], replace(RESULTS[2], ra=200.0)]
    assert marks_on(opened(context, report(tmp_path, moved, "other"))) == {IDS[0]: "bad"}


@pytest.mark.parametrize(
    ("text", "notice", "marks"),
    [
        (f'object_id,ra,dec,mark\r\n"\'=1+1",,,bad\r\n{IDS[0]},0,-20,good\r\n', "2 of the 2", ["good", "bad"]),
        ("\ufeffObject ID;Mark\n類星體;Bad\nabsent;good\n;\n", "1 of the 2", ["bad"]),
        ("object_id,mark\n類星體,maybe\n", 'has the mark "maybe"', []),
        ("mjd,mag\n1,2\n", "no columns", []),
    ],
    ids=["as 0.2 saved it", "as a spreadsheet saves it", "a wrong mark", "another table"],
)
def test_a_file_is_loaded_or_its_fault_is_named(context, tmp_path, text, notice, marks):
    tab = opened(context, report(tmp_path))
    (tmp_path / "marks.csv").write_bytes(text.encode())
    tab.set_input_files("#load", tmp_path / "marks.csv")
    tab.locator("#notice", has_text=notice).wait_for()
    assert list(marks_on(tab).values()) == marks


def test_a_double_click_among_the_unmarked_marks_one_object(context, tmp_path):
    tab = opened(context, report(tmp_path))
    tab.select_option("#kind", "none")
    button(tab, 1, "bad").dblclick()
    assert marks_on(tab) == {IDS[0]: "bad"}
    tab.select_option("#kind", "none")
    assert tab.locator("#ranking td.id:visible").all_text_contents() == IDS[1:]


def test_after_back_the_filter_that_shows_is_applied(context, tmp_path):
    tab = opened(context, report(tmp_path))
    tab.fill("#filter", "=1")
    tab.goto(report(tmp_path, name="other"))
    tab.go_back()
    tab.locator("#shown", has_text="1 of 4 shown").wait_for()
    assert tab.input_value("#filter") == "=1"


def test_a_long_table_says_that_it_scrolls_and_is_printed_whole(context, tmp_path):
    others = [Result(object_id=f"q{k}", status="ok", fap=0.5, vetoes=("a jet fits better",)) for k in range(60)]
    tab = opened(context, report(tmp_path, RESULTS + others))
    tab.set_viewport_size({"width": 390, "height": 800})
    assert "64 rows: scroll" in tab.locator(".more:visible").first.text_content()
    assert tab.get_by_text("A jet fits better.").first.is_visible()
    tab.emulate_media(media="print")
    assert tab.locator(".scroll").evaluate_all("(boxes) => boxes.every((b) => b.scrollHeight <= b.clientHeight + 1)")
