"""A binary taken apart into its flares, and pinned again by the best of them."""

import numpy as np
import pytest
from search.made_up import quasar

from broker_plugin.inference import orbits as o
from broker_plugin.inference.train import Train
from broker_plugin.noise.fit import first_guess
from broker_plugin.noise.nights import nights_of

PRIORS = o.Priors((60, 750))


@pytest.fixture(scope="module")
def covariance():
    return first_guess(nights_of(quasar(0))).covariance()


def trains(covariance, orbit_count, source_light, count=12):
    rng = np.random.default_rng(0)
    for k in range(count):
        point = 0.6 * rng.standard_normal(o.WIDTH)
        point[[o.FIRST, o.LAST, o.ORBITS]] = 500, 500 + 230 * orbit_count, orbit_count
        point[[o.SOURCE_LIGHT, o.PATTERN]] = source_light, (0, 3, 8)[k % 3]
        point[o.MASS] -= 1
        yield Train(PRIORS, point, covariance)


@pytest.mark.parametrize("orbit_count", [1, 2, 1.5, 2.5])
@pytest.mark.parametrize("source_light", [4, -4], ids=["same roles", "the holes change roles"])
def test_pinning_it_again_leaves_the_light_as_it_was(covariance, orbit_count, source_light):
    for train in trains(covariance, orbit_count, source_light):
        point = train.pinned_point()
        again = Train(PRIORS, point, covariance)
        assert train.is_main[0] == (source_light > 0) and again.is_main[0] and point[o.ORBITS] % 1 == 0
        assert np.abs(again.signal - train.signal).max() < 0.02 * np.ptp(train.signal), train.orbit.points


def test_the_flares_add_up_to_the_lensing_and_reach_past_the_data(covariance):
    for train in trains(covariance, 2, 0, 3):
        assert train.columns.sum(axis=1) == pytest.approx(train.lensing, abs=1e-6)
        assert train.days[1] < 0 and train.days[-2] > train.nights.baseline_days
        top = train.nights.days[train.nights.night[train.lensing.argmax()]]
        assert np.abs(train.days - top).min() < 5
