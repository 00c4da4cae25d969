"""The search's compiled light against the NumPy reference."""

import numpy as np
import pytest

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.inference import orbits as o
from broker_plugin.inference.binaries import binaries
from broker_plugin.inference.likelihood import Grid
from broker_plugin.model.binary import Binary, brightening_mag
from broker_plugin.model.compiled_light import PATTERNS

START, DAYS = 60_000.0, np.linspace(0, 1500, 1203)


def random_binaries(pattern, priors, count=6):
    """Either hole is the heavier by turns. None is near its merger, where the compiled form is not meant to hold."""
    rng = np.random.default_rng(pattern % PATTERNS)
    points = rng.standard_normal((20 * count, o.WIDTH))
    points[:, o.FIRST], points[:, o.LAST] = rng.uniform(100, 400, 20 * count), rng.uniform(1000, 1400, 20 * count)
    points[:, o.ORBITS], points[:, o.PATTERN] = rng.integers(3, 12, 20 * count) / 2, pattern
    points = points[o.Orbits(priors, points).years_to_merger > 3000][:count]
    points[:, o.MASS_RATIO] = np.abs(points[:, o.MASS_RATIO]) * (-1) ** np.arange(count)
    orbits = o.Orbits(priors, points)
    table = binaries(orbits, priors.redshifts(points, rng), START)
    return orbits, [Binary(**{name: column[k].item() for name, column in table.items()}) for k in range(count)]


def check_light(orbits, references, wavelength_angstrom, lensing=True):
    light = orbits.light(Grid(DAYS, np.log(wavelength_angstrom / R_ANGSTROM)), lensing)
    for binary, own in zip(references, light.T, strict=False):
        expected = brightening_mag(binary, START + DAYS, wavelength_angstrom, lensing)
        assert np.abs(own - expected).max() < 0.02 * np.ptp(expected) + 1e-4, binary


@pytest.mark.parametrize("pattern", range(o.FLARES_ALONE, PATTERNS))
def test_the_light_is_the_references(pattern):
    check_light(*random_binaries(pattern, o.Priors((60, 750))), (4800.0, R_ANGSTROM, 9000.0)[pattern % 3])


@pytest.mark.parametrize(
    "changes",
    [{"finite_source": False}, {"unequal_masses": False}, {"tied": False}, {"redshift": 3.0, "log_mass": 7.0}],
    ids=str,
)
def test_so_it_is_under_other_priors(changes):
    for pattern in (0, 7):
        check_light(*random_binaries(pattern, o.Priors((60, 750), **changes)), R_ANGSTROM)


def test_so_it_is_without_lensing():
    check_light(*random_binaries(6, o.Priors((60, 750))), R_ANGSTROM, lensing=False)


def test_flares_come_at_the_references_conjunctions():
    orbits, references = random_binaries(0, o.Priors((60, 750)), 20)
    numbers = np.arange(-1, 7, 0.5)
    days, points = orbits.flare_day(numbers[:, None]), orbits.points
    assert orbits.flare_day(0.0) == pytest.approx(points[:, o.FIRST], abs=1e-6)
    assert orbits.flare_day(points[:, o.ORBITS]) == pytest.approx(points[:, o.LAST], abs=1e-6)
    for k, binary in enumerate(references):
        both = binary.conjunctions_between(START + days[0, k] - 1, START + days[-1, k] + 1)
        lens, source = both if orbits.lens_over_source[k] >= 1 else both[::-1]
        assert START + days[::2, k] == pytest.approx(source, abs=0.1), binary
        assert START + days[1::2, k] == pytest.approx(lens, abs=0.1), binary
        assert orbits.years_to_merger[k] == pytest.approx(binary.years_to_merger, rel=0.01)
        assert 360 * orbits.advance[k] == pytest.approx(binary.advance_deg_per_orbit)


def test_a_point_that_is_no_number_spoils_only_its_own_column():
    orbits, _ = random_binaries(3, o.Priors((60, 750)))
    points = orbits.points.copy()
    points[0, : o.ORBITS], points[1, o.LAST] = np.nan, np.inf
    with np.errstate(all="ignore"):
        light = o.Orbits(orbits.priors, points).light(Grid(DAYS))
    assert np.array_equal(light[:, 2:], orbits.light(Grid(DAYS))[:, 2:])
