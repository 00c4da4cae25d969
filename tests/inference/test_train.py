"""A binary taken apart into its flares, and pinned again by the best of them."""

import numpy as np
import pytest
from search.made_up import quasar

from broker_plugin.inference import orbits as o
from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.optimise import Modes
from broker_plugin.inference.priors import Priors
from broker_plugin.inference.solution import distinct, pinned_alike
from broker_plugin.inference.train import Train
from broker_plugin.model.population import Population
from broker_plugin.noise.fit import first_guess
from broker_plugin.noise.nights import nights_of

MODEL = o.BinaryModel(Priors(Population(), (60, 750), mag=19))


@pytest.fixture(scope="module")
def likelihood():
    nights = nights_of(quasar(0))
    return Likelihood(first_guess(nights).covariance(), nights.value)


def trains(likelihood, orbit_count, source_light, count=12):
    rng = np.random.default_rng(0)
    for k in range(count):
        point = 0.6 * rng.standard_normal(o.ROW_LENGTH)
        point[[o.FIRST_DAY, o.LAST_DAY, o.ORBITS]] = 500, 500 + 230 * orbit_count, orbit_count
        point[[o.SOURCE_LIGHT, o.KIND, o.IMPACT, o.SHARE, o.SIZE]] = source_light, k % 3 == 0, -1.5, 1, -1
        point[o.MASS_RATIO] /= 3  # so that the brighter disk has the louder flares
        yield Train(MODEL, point, likelihood)


@pytest.mark.parametrize("orbit_count", [1, 2, 3])
@pytest.mark.parametrize("source_light", [4, -4], ids=["same roles", "the holes change roles"])
def test_pinning_it_again_leaves_the_light_as_it_was(likelihood, orbit_count, source_light):
    for train in trains(likelihood, orbit_count, source_light):
        (point,) = pinned_alike(MODEL, train.point[None], *train.best_pins())
        again = Train(MODEL, point, likelihood)
        assert train.is_main[0] == (source_light > 0) and again.is_main[0] and point[o.ORBITS] % 1 == 0
        assert np.abs(again.signal - train.signal).max() < 0.03 * np.ptp(train.signal), train.point


def test_the_flares_add_up_to_the_lensing_and_reach_past_the_data(likelihood):
    for train in trains(likelihood, 2, 0, 3):
        assert train.columns.sum(axis=1) == pytest.approx(train.lensing, abs=1e-6)
        assert train.days[1] < 0 and train.days[-2] > train.nights.baseline_days
        assert np.abs(train.days - likelihood.places.days[train.lensing.argmax()]).min() < 5


def test_a_binary_with_every_other_flare_does_not_match_the_train(likelihood):
    (train,) = trains(likelihood, 2, 4, 1)
    slower = np.where(np.arange(o.ROW_LENGTH) == o.ORBITS, 1, train.point)
    assert (train.expected_snr > 4).sum() > 3
    assert train.is_matched_by(np.array([train.point, slower]), likelihood.places).tolist() == [True, False]


def test_modes_with_other_labels_or_far_apart_are_distinct():
    points, heights = np.zeros((4, o.ROW_LENGTH)), np.array([1.0, 4, 2, 3])
    points[:, o.MASS], points[:, o.ORBITS] = [0, 0.1, 0.1, 5], [1, 1, 2, 1]
    modes = Modes(points, heights, np.tile(np.eye(o.COORDINATES), (4, 1, 1)), heights)
    assert distinct(modes).log_evidence.tolist() == [4, 3, 2]
