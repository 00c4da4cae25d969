"""The manual keeps up with the code."""

import json
import re
import runpy
from dataclasses import asdict
from pathlib import Path

import pandas as pd
import pytest

import selflens
from broker_plugin.model.population import Population
from broker_plugin.noise.covariance import TREND_DAYS

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
REFERENCE = runpy.run_path(str(DOCS / "tools/reference.py"))
EXAMPLES = runpy.run_path(str(DOCS / "tools/examples.py"))


def test_the_reference_is_what_the_code_gives():
    stale = [name for name, text in REFERENCE["pages"]().items() if (DOCS / name).read_text() != text]
    assert not stale, "run python docs/tools/reference.py"


def test_a_column_that_is_unexplained_or_unknown_is_named():
    with pytest.raises(SystemExit, match="see ls_strength, ls_power"):
        REFERENCE["outputs"]((DOCS / "outputs.md").read_text().replace("`ls_power`", "`ls_strength`"))


def test_every_public_name_is_on_its_page():
    named = set(re.findall(r"`(\w+)", (DOCS / "python.md").read_text()))
    assert set(selflens.__all__) - named == {"__version__"}


def test_the_citation_is_of_this_version():
    assert f"\nversion: {selflens.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("page", ["python.md", "model.md", "simulating.md"])
def test_a_pages_python_runs(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    (example,) = re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(), re.S)
    exec(example, {})


def test_the_method_quotes_constants_that_the_code_has():
    assert EXAMPLES["with_constants"]((DOCS / "method.md").read_text())
    link = '(../broker_plugin/noise/covariance.py "TREND_DAYS")'
    assert EXAMPLES["with_constants"](f"[a](b.md) [0]{link}") == f"[a](b.md) [{TREND_DAYS:g}]{link}"
    with pytest.raises(SystemExit, match="quotes TREND_YEARS"):
        EXAMPLES["with_constants"](f"[0]{link}".replace("DAYS", "YEARS"))


@pytest.mark.slow
def test_the_tutorial_runs_and_shows_what_its_text_says(tmp_path, monkeypatch, need):
    need("astroplan")
    monkeypatch.chdir(tmp_path)
    page = EXAMPLES["with_outputs"]((DOCS / "tutorial.md").read_text())
    assert page.count("```sh") + page.count("```python") == page.count("```text"), "an example shows no output"
    assert "```text\n```" not in page

    truth = pd.read_csv("mock/truth.csv").query("kind == 'binary'").iloc[0]
    assert pd.read_parquet("results.parquet").query("is_candidate")["object_id"].tolist() == [truth.object_id]
    period_days = json.loads(Path("fit/fit.json").read_text())["parameters"]["period_days"]["median"]
    assert period_days == pytest.approx(truth.period_days, rel=0.01)
    planned = pd.read_csv("plan/plan.csv").iloc[0]
    assert (planned.ra, planned.dec) == pytest.approx((truth.ra, truth.dec), abs=0.01)

    young = pd.read_parquet("young.parquet").set_index("object_id").loc[truth.object_id]
    assert young.is_watch and young.flares_seen == 2 and len(young.watch_periods_days) > 1
    assert young.fap > 1e-3 and 0.01 < young.p_binary < 0.99
    assert re.search(rf"{truth.object_id} +watch +confirmed", page)


def test_the_populations_page_gives_each_fields_value():
    stated = {}
    for names, values in re.findall(r"^\| (`.*?`) \| (.*?) \|", (DOCS / "population.md").read_text(), re.M):
        numbers = map(float, values.replace("10⁷", "1e7").split(","))
        stated |= dict(zip(re.findall(r"\w+", names), numbers, strict=True))
    assert stated == asdict(Population())
