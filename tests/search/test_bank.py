import json

import numpy as np
import pytest
from search.made_up import DRIFTING, quasar

from broker_plugin.cli.main import main
from broker_plugin.errors import InputError
from broker_plugin.model.bank import COLUMNS, load_bank
from broker_plugin.search.pipeline import search
from broker_plugin.search.settings import Settings


@pytest.mark.parametrize("name", ["paper", "wide"])
def test_the_command_makes_the_bundled_bank_again(name, tmp_path):
    assert main(["bank", "build", "--priors", name, "--out", str(tmp_path / "bank.npz")]) == 0
    made, bundled = load_bank(str(tmp_path / "bank.npz")), load_bank(name)
    assert len(bundled) == 10_000 and made.priors == bundled.priors
    for column in COLUMNS:
        assert made.parameters[column] == pytest.approx(bundled.parameters[column], abs=1e-5)


def test_the_paper_bank_fills_the_papers_priors():
    own = load_bank("paper").parameters
    for unit in (
        (own["period_days"] / 365.25 - 0.5) / 4.5,
        np.cos(np.radians(own["inclination_deg"])),
        own["omega_deg"] / 360,
    ):
        assert np.sort(unit) == pytest.approx(np.linspace(0, 1, 10_000), abs=2e-3)
    assert sorted(set(own["eccentricity"])) == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.79]


def test_the_search_uses_the_bank_that_it_is_given(tmp_path):
    path = str(tmp_path / "round.npz")
    main(["bank", "build", "--out", path, "--size", "500", "--eccentricities", "0.25", "--log-mass", "8", "9.5"])
    result, usual = search(quasar(0, DRIFTING), Settings(bank=path)), search(quasar(0, DRIFTING))
    assert result.step1_snr != usual.step1_snr and result.bank_version.startswith("custom-")
    assert result.period_days == pytest.approx(usual.period_days, rel=0.01)


def test_bad_banks_and_priors_are_named(tmp_path, capsys):
    (tmp_path / "text.npz").write_text("hello")
    np.savez(tmp_path / "newer.npz", header=json.dumps({"format_version": 99}), templates=np.zeros(1))
    for name, cause in (("text.npz", "not a template bank"), ("newer.npz", "newer selflens"), ("no.npz", "no such")):
        with pytest.raises(InputError, match=f"{name}.*{cause}"):
            load_bank(str(tmp_path / name))
    assert main(["bank", "build", "--out", str(tmp_path / "b.npz"), "--eccentricities", "0.9"]) == 1
    assert "eccentricities" in capsys.readouterr().err and not (tmp_path / "b.npz").exists()


def test_the_first_released_format_opens(request):
    bank = load_bank(str(request.config.rootpath / "fixtures" / "released" / "bank-1.npz"))
    assert (len(bank), bank.version) == (64, "wide-51e3a68f")
