"""The manual keeps up with the code."""

import csv
import json
import re
import runpy
from dataclasses import asdict
from pathlib import Path

import pytest

import selflens
from broker_plugin.cli.main import main
from broker_plugin.model.population import Population

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
REFERENCE = runpy.run_path(str(DOCS / "tools/reference.py"))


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


@pytest.mark.slow
def test_the_tutorial_finds_its_binary(tmp_path, monkeypatch, need):
    need("astroplan")
    monkeypatch.chdir(tmp_path)
    for line in re.search(r"```sh\n(.*?)```", (DOCS / "tutorial.md").read_text(), re.S)[1].splitlines():
        assert main(line.split()[1:]) == 0
    truth, planned = (
        next(csv.DictReader(Path(name).read_text().splitlines())) for name in ("mock/truth.csv", "plan/plan.csv")
    )
    assert (planned["object_id"], planned["kind"]) == (truth["object_id"], "candidate")
    period_days = json.loads(Path("fit/fit.json").read_text())["parameters"]["period_days"]["median"]
    assert period_days == pytest.approx(float(truth["period_days"]), rel=0.01)


def test_the_populations_page_gives_each_fields_value():
    stated = {}
    for names, values in re.findall(r"^\| (`.*?`) \| (.*?) \|", (DOCS / "population.md").read_text(), re.M):
        numbers = map(float, values.replace("10⁷", "1e7").split(","))
        stated |= dict(zip(re.findall(r"\w+", names), numbers, strict=True))
    assert stated == asdict(Population())
