import os

import pytest
from brokers.mocks import BINARY, FAST, SINGLE, curve_until, every_packet, flare_mjd, mock

from broker_plugin.cli.main import main
from broker_plugin.io.results import read_results, write_results
from broker_plugin.search.result import Result

# These need the brokers' own packages: .ci/brokers installs them, and runs the folder.
collect_ignore = [] if os.environ.get("SELFLENS_TEST_BROKERS") else ["inside"]


def _selflens_search(folder, curves):
    rows = [
        f"{curve.object_id},{mjd},{band},{flux},{err},{curve.ra},{curve.dec}\n"
        for curve in curves
        for mjd, band, flux, err in zip(curve.mjd, curve.band, curve.flux, curve.flux_err, strict=True)
    ]
    (folder / "curves.csv").write_text("object_id,mjd,band,flux,flux_err,ra,dec\n" + "".join(rows))
    assert main(["search", str(folder / "curves.csv"), "--out", str(folder / "results.parquet")]) == 0
    return folder / "results.parquet"


@pytest.fixture(scope="session")
def searched_period(tmp_path_factory):
    """By id: the period that `selflens search` gives for the light curve up to the last alert, to 0.1% or three errors.

    Some brokers pass on only the detections, so their data differ a little.
    """
    curves = [curve_until(one, every_packet(one)[-1].mjd) for one in (BINARY, FAST)]
    results = list(read_results(_selflens_search(tmp_path_factory.mktemp("search"), curves)))
    assert [result.is_candidate for result in results] == [True, True]
    return {
        result.object_id: pytest.approx(result.period_days, rel=1e-3, abs=3 * result.period_err_days)
        for result in results
    }


@pytest.fixture(scope="session")
def watch_list(tmp_path_factory):
    """Made by `selflens search`, before the binary's last flare."""
    curves = [curve_until(one, flare_mjd(4) - 100) for one in (BINARY, SINGLE)]
    return _selflens_search(tmp_path_factory.mktemp("watch"), curves)


@pytest.fixture(scope="session")
def watched(watch_list):
    (candidate,) = [result for result in read_results(watch_list) if result.is_candidate]
    return candidate


@pytest.fixture(scope="session")
def two_flares(watched):
    """The binary, as a verdict on its first two flares might have it."""
    truth = mock(BINARY).truth
    period_days = truth.period_days
    return Result(
        object_id=BINARY, status="ok", ra=watched.ra, dec=watched.dec,
        first_mjd=watched.first_mjd, last_mjd=flare_mjd(1) + 100, strongest_flare_width_days=truth.flare_width_days,
        drw_sigma_mag=watched.drw_sigma_mag, drw_tau_days=watched.drw_tau_days,
        is_watch=True, watch_score=4.0, watch_reason="two flares like a lens's", watch_periods_days=(period_days,),
        watch_period_probabilities=(1.0,), watch_next_flares_mjd=(flare_mjd(2),), watch_next_flares_err_days=(1.0,),
    )  # fmt: skip


@pytest.fixture(scope="session")
def list_of_two_flares(two_flares, tmp_path_factory):
    write_results([two_flares], path := tmp_path_factory.mktemp("two") / "results.parquet")
    return str(path)
