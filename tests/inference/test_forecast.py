"""From samples of a flare's day to one night and its error."""

import numpy as np
import pytest

from broker_plugin.inference import orbits as o
from broker_plugin.inference.forecast import flares_near, forecast, mean_periods_days
from broker_plugin.inference.posterior import Posterior
from broker_plugin.inference.priors import Priors
from broker_plugin.model.population import Population

UNIT = np.random.default_rng(0).standard_normal(2000)


def test_one_peak_gives_its_centre_and_width():
    found = forecast(100 + 2 * UNIT, 10.0)
    assert (found.day, found.err_days, found.rival_day) == (
        pytest.approx(100, abs=0.3),
        pytest.approx(2, rel=0.1),
        None,
    )


def test_two_peaks_give_the_likelier_and_name_the_other():
    found = forecast(UNIT + np.where(np.arange(2000) < 600, 60, 100), 10.0)
    assert (found.day, found.rival_day, found.rival_share) == pytest.approx((100, 60, 0.3), abs=0.1)
    assert 3 * found.err_days > 40


@pytest.mark.parametrize("days", [100 + 15 * UNIT, UNIT + 100 - 40 * (np.arange(2000) < 40)], ids=["wide", "a trace"])
def test_what_is_no_second_peak(days):
    assert forecast(days, 10.0).rival_day is None


def test_rival_periods_agree_on_every_other_flare():
    points = np.zeros((100, o.ROW_LENGTH))
    points[:, o.FIRST_DAY], points[:, o.LAST_DAY], points[:, o.ORBITS] = 100, 900, np.repeat([2, 4], 50)
    points[:, o.E_COS] = 1  # so that the other hole's flare is not half-way
    points[:, o.E_SIN], points[:, o.MASS] = 0.5, -6
    model = o.BinaryModel(Priors(Population(), (60, 750)))
    posterior = Posterior.at(model, points, np.zeros(100, bool), np.random.default_rng(0))
    assert mean_periods_days(posterior, 500, 1000, 0.0) == pytest.approx(np.repeat([400, 200], 50), rel=1e-3)
    # A misfit of 0.04 widths at each end of 2.5 orbits.
    assert mean_periods_days(posterior, 500, 1000, 25.0)[:50].std() == pytest.approx(np.sqrt(2) / 2.5, rel=0.25)
    odd, even = (forecast(flares_near(posterior, day, 10.0), 10.0) for day in (1100, 1300))
    assert odd.rival_share == pytest.approx(0.5) and min(abs(odd.day - 1100), abs(odd.rival_day - 1100)) < 1
    assert even.day == pytest.approx(1300, abs=1) and even.rival_day is None and 0.2 < even.err_days < 2
    assert (odd.chance, even.chance) == (0.5, 1)
