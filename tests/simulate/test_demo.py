import pandas as pd
import pytest

from broker_plugin.cli.demo import comparison
from broker_plugin.cli.main import main
from broker_plugin.search.result import Result
from broker_plugin.simulate.draw import draw, fiducial


@pytest.mark.slow
def test_the_demo_finds_the_binaries_and_no_single_quasar(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)  # bars are for terminals
    assert main(["demo", "--out", str(tmp_path)]) == 0
    said = capsys.readouterr()
    assert "100%|" in said.err
    assert "Found 3 of 3 binaries, 3 with the period right to 1%. Flagged 0 of 12 single quasars." in said.out
    binaries = pd.read_csv(tmp_path / "truth.csv").query("kind == 'binary'")
    for binary in binaries.itertuples():
        (line,) = (line.split() for line in said.out.splitlines() if line.startswith(str(binary.object_id)))
        assert float(line[line.index("±") - 1]) == pytest.approx(binary.period_days, rel=0.01)
    assert len(list(tmp_path.glob("figures/*-overview.png"))) == len(binaries) == 3


def test_the_tally_owns_up_to_mistakes():
    truths = [fiducial(1, 0).truth, fiducial(1, 1).truth, draw(1, 2).truth]
    half_period = Result(object_id=1, status="ok", is_candidate=True, fap=1e-9, period_days=182.6)
    tally = comparison(truths, [half_period, None, half_period]).splitlines()[-1]
    assert tally == "Found 1 of 2 binaries, 0 with the period right to 1%. Flagged 1 of 1 single quasars."
