"""The search's compiled light and its series, against the NumPy reference."""

from dataclasses import replace

import numpy as np
import pytest

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.inference import orbits as o
from broker_plugin.inference.likelihood import Places, by_differences
from broker_plugin.inference.posterior import Posterior
from broker_plugin.inference.priors import Priors
from broker_plugin.inference.pulses import Pulses
from broker_plugin.model import lensing, series
from broker_plugin.model.binary import Binary, brightening_mag
from broker_plugin.model.population import Population

START, DAYS = 60_000.0, np.linspace(0, 3650, 1803)
PRIORS = Priors(Population(), (60, 1826), mag=18)


def random_binaries(model, years=(100, np.inf), count=8):
    """Either hole is the heavier by turns. They are pinned near the ends of ten years, as a search leaves them."""
    rng, many = np.random.default_rng(0), 400 * count
    points = rng.standard_normal((many, o.ROW_LENGTH))
    points[:, o.FIRST_DAY], points[:, o.LAST_DAY] = rng.uniform(100, 600, many), rng.uniform(3000, 3500, many)
    points[:, o.ORBITS], points[:, o.KIND] = rng.integers(2, 20, many), rng.choice(o.KINDS, many)
    points[:, o.MASS], points[:, o.IMPACT] = 0.5 + 1.5 * points[:, o.MASS], points[:, o.IMPACT] - 1
    points[:, o.ADVANCE] = -np.abs(points[:, o.ADVANCE])
    left = model.orbits(points)["years_to_merger"]
    points = points[(left > years[0]) & (left < years[1])][:count]
    points[:, o.MASS_RATIO] = np.abs(points[:, o.MASS_RATIO]) * (-1) ** np.arange(count)
    table = Posterior.at(model, points, np.zeros(count, bool), rng).binaries(START)
    return points, [Binary(**{name: column[k].item() for name, column in table.items()}) for k in range(count)]


def check_light(model, points, references, wavelength_angstrom):
    light = model.evaluate(points, Places.in_band(DAYS, np.log(wavelength_angstrom / R_ANGSTROM))).light
    for binary, own in zip(references, light, strict=True):
        expected = brightening_mag(binary, START + DAYS, wavelength_angstrom, model.lensing)
        assert np.abs(own - expected).max() < 0.02 * np.ptp(expected) + 1e-4, binary


@pytest.mark.parametrize("wavelength_angstrom", [3700.0, R_ANGSTROM, 9000.0])
@pytest.mark.parametrize("years", [(100, 300), (300, 3000), (3000, np.inf)], ids=str)
def test_the_light_is_the_references_at_any_time_to_merger(years, wavelength_angstrom):
    model = o.BinaryModel(PRIORS)
    check_light(model, *random_binaries(model, years), wavelength_angstrom)


@pytest.mark.parametrize(
    "changes",
    [
        {"finite_source": False},
        {"unequal_masses": False},
        {"advance": "untied"},
        {"advance": "none"},
        {"lensing": False},
        {"thin_disks": True},
    ],
    ids=str,
)
def test_so_it_is_under_other_options(changes):
    model = o.BinaryModel(PRIORS, **changes)
    check_light(model, *random_binaries(model, (3000, np.inf)), R_ANGSTROM)


PULSES = Pulses(1 / 500, 1e-5, 0.0, 1800.0, 0.2 * np.eye(32)[0], -0.4, np.empty((0, 0)), 0.0, 0.0)


@pytest.mark.parametrize("changes", [{}, {"thin_disks": True}, {"pulses": PULSES}, {"lensing": False}], ids=list)
def test_the_slopes_by_formula_are_the_finite_differences(changes):
    model = o.BinaryModel(PRIORS, **changes)
    points, places = random_binaries(model, count=24)[0], Places(DAYS, np.resize([-0.4, 0, 0.4], len(DAYS)))
    found, plain = model.linearise(points, places), by_differences(model, points, places)
    misses = np.linalg.norm(found.light - plain.light, axis=1) / (np.linalg.norm(plain.light, axis=1) + 0.01)
    # A finite difference sees the tables' kinks, and the formula their smooth slopes.
    assert np.median(misses, axis=0).max() < 0.05 and np.quantile(misses, 0.9, axis=0).max() < 0.15
    assert found.terms == pytest.approx(plain.terms, rel=0.02, abs=0.02)
    assert found.log_weight == pytest.approx(plain.log_weight, rel=0.02, abs=0.02)


def test_a_pulse_feeds_the_disks_that_are_lensed():
    steady, places = o.BinaryModel(PRIORS), Places.in_band(DAYS)
    points = random_binaries(steady)[0]
    points[:, o.SHARE], points[:, o.KIND] = 1.5, o.ECCENTRIC
    share, pulse = steady.orbits(points)["share"][:, None], PULSES.light(places)
    disks, feeding = (
        1 + (10 ** (0.4 * steady.evaluate(points, places).light) - 1) / share,
        1 + (10 ** (0.4 * pulse) - 1) / share,
    )
    expected = 2.5 * np.log10(1 + share * (feeding * disks - 1))
    assert o.BinaryModel(PRIORS, pulses=PULSES).evaluate(points, places).light + pulse == pytest.approx(
        expected, abs=0.01
    )


@pytest.mark.parametrize(("along", "impact", "sigma"), [(0, 0.1, 1), (2, 0.3, 3), (5, 1, 0.01), (-0.5, 0.02, 0.3)])
def test_a_thin_disks_magnification_is_the_plain_sum_along_it(along, impact, sigma):
    places = np.linspace(-12, 12, 200_001)
    light = np.interp(places, *lensing._line_profile())
    expected = np.average(lensing.point_magnification(np.hypot(sigma * places - along, impact)), weights=light)
    assert lensing.line_magnification(along, impact, sigma) - 1 == pytest.approx(expected - 1, rel=0.005)


def test_flares_come_at_the_references_conjunctions():
    model = o.BinaryModel(PRIORS)
    points, references = random_binaries(model, count=20)
    for point, orbit, binary in zip(points, model.orbits(points)[:, None], references, strict=True):
        (days,) = o.flare_days(orbit, np.arange(-1, point[o.ORBITS] + 2, 0.5))
        assert days[[2, -4]] == pytest.approx(point[[o.FIRST_DAY, o.LAST_DAY]], abs=1e-6)
        both = binary.conjunctions_between(START + days[0] - 1, START + days[-1] + 1)
        lens, source = both if orbit["lens_mass"][0] >= 0.5 else both[::-1]
        assert START + days[::2] == pytest.approx(source, abs=0.3), binary
        assert START + days[1::2] == pytest.approx(lens, abs=0.3), binary
        assert 360 * orbit["advance"][0] == pytest.approx(binary.advance_deg_per_orbit)


def test_the_time_to_merger_follows_the_mass_and_not_the_fitted_advance():
    model = o.BinaryModel(PRIORS)
    points, references = random_binaries(model)
    for years, binary in zip(model.orbits(points)["years_to_merger"], references, strict=True):
        assert years == pytest.approx(replace(binary, advance_factor=1).years_to_merger, rel=0.01)


def test_a_point_that_is_no_number_spoils_only_its_own_light():
    model, places = o.BinaryModel(PRIORS), Places.in_band(DAYS)
    points = random_binaries(model)[0]
    spoiled = points.copy()
    spoiled[0, : o.COORDINATES], spoiled[1, o.LAST_DAY] = np.nan, np.inf
    assert np.array_equal(model.evaluate(spoiled, places).light[2:], model.evaluate(points, places).light[2:])


def test_the_series_are_the_functions():
    for x in np.linspace(-3, 3, 101):
        assert series.sin_cos(x) == pytest.approx((np.sin(2 * np.pi * x), np.cos(2 * np.pi * x)), abs=3e-6)
        assert series.exp(5 * x) == pytest.approx(np.exp(5 * x), rel=3e-6)
        assert series.log(np.exp(5 * x)) == pytest.approx(5 * x, abs=3e-6)
