"""The priors' normalisations, against binaries drawn by the equations in model/population.py."""

import numpy as np
import pytest
from scipy.stats import norm

from broker_plugin.inference import orbits as o
from broker_plugin.inference import priors as p
from broker_plugin.lightcurve import YEAR_DAYS
from broker_plugin.model import orbit
from broker_plugin.model.population import ROUND_ECCENTRICITY, Population, eccentricity_at, lensing_cos_inclination

EXPECTED = Population(unexpected_share=1e-9)  # the draws below have none of the unexpected kind
PERIODS_DAYS = 60.0, 5 * YEAR_DAYS
DRAWS = 100_000
SOFT_ERR = 0.35  # in ln: the priors' cut-offs are soft, and each object has one typical redshift
KNOWN = {
    "nothing known": {},
    "bright": {"mag": 18.0},
    "faint": {"mag": 23.0},
    "nearby": {"mag": 19.0, "redshift": 0.3},
    "weighed": {"mag": 20.0, "redshift": 1.0, "log_mass": 8.0},
}


def binaries(period_days, mag=None, redshift=None, log_mass=None, population=EXPECTED):
    """For each drawn quasar: its chance of being a binary in an e-fold of period, its share that lens, its speed."""
    rng, own = np.random.default_rng(0), population
    mags = rng.uniform(own.brightest_mag, own.faintest_mag, DRAWS) if mag is None else np.full(DRAWS, mag)
    stretch = (1 + own.median_redshift) * np.exp(own.log_stretch_scatter * rng.standard_normal(DRAWS))
    z = np.maximum(stretch - 1, 1e-3) if redshift is None else np.full(DRAWS, redshift)
    weight = own.counts(mags) * (own.log_luminosity(mags, z) > own.least_log_luminosity)
    centre = own.median_log_mass(mags, z) if log_mass is None else log_mass
    scatter = own.log_eddington_scatter if log_mass is None else p.Priors.log_mass_err
    speed = orbit.speed_c(period_days, rng.normal(centre, scatter, DRAWS), z)
    q = own.least_mass_ratio ** rng.random(DRAWS)
    median = np.where(rng.random(DRAWS) < own.round_share, ROUND_ECCENTRICITY, own.median_eccentricity)
    e = eccentricity_at(np.hypot(*rng.standard_normal((2, DRAWS))), median)
    years = orbit.orbits_to_merger(speed, e, q) * period_days / YEAR_DAYS
    stay = years / (1 + z) / own.lifetime_years
    rate = own.binary_fraction * 8 / 3 * stay * (stay < 1) * (years > own.least_years_to_merger)
    return rate * weight / weight.sum(), lensing_cos_inclination(speed, q), speed


def drawn_lensing_share():
    rate, lenses, _ = binaries(np.exp(np.random.default_rng(1).uniform(*np.log(PERIODS_DAYS), DRAWS)))
    return rate @ lenses * np.log(PERIODS_DAYS[1] / PERIODS_DAYS[0])


def test_the_lensing_share_is_that_of_the_drawn_binaries():
    assert np.log(p.lensing_share(EXPECTED) / drawn_lensing_share()) == pytest.approx(0, abs=0.15)


@pytest.mark.parametrize("population", [Population(), Population(unexpected_share=0.9, binary_fraction=1e-3)])
def test_the_lensing_rate_sums_to_one_over_the_surveys_periods(population):
    periods_days = np.geomspace(*PERIODS_DAYS, 300)
    rates = np.exp(p.Priors(population, PERIODS_DAYS).log_lensing_rate(periods_days))
    # `lensing_share` takes the quasars' median redshift, and the rates take the binaries' own, which is lower.
    assert np.trapezoid(rates, np.log(periods_days)) == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("known", KNOWN.values(), ids=KNOWN)
@pytest.mark.parametrize("node", [7, 12], ids=lambda node: f"{np.exp(p.LOG_PERIODS[node]):.0f} d")
def test_the_tables_of_rates_widths_and_speeds_are_those_of_the_drawn_binaries(known, node):
    priors, period_days = p.Priors(EXPECTED, PERIODS_DAYS, **known), np.exp(p.LOG_PERIODS[node])
    rate, lenses, speed = binaries(period_days, **known)
    rate = rate / p.lensing_share(EXPECTED)
    assert priors.log_periodic_rate(period_days) == pytest.approx(np.log(rate.sum()), abs=SOFT_ERR)
    assert priors.log_lensing_rate(period_days) == pytest.approx(np.log(rate @ lenses), abs=SOFT_ERR)
    widths = norm.pdf(p.LOG_WIDTHS[:, None], np.log(p.WIDTH_OVER_SPEED * speed * period_days), p.WIDTH_SCATTER)
    density = widths @ (rate * lenses)
    usual, (log_density, log_speed) = density > density.max() / 20, priors.flare_table[:, node]
    assert log_density[usual] == pytest.approx(np.log(density[usual]), abs=SOFT_ERR + 0.2)
    assert log_speed[usual] == pytest.approx((widths @ (rate * lenses * np.log(speed)) / density)[usual], abs=0.1)


def integrated_prior(model, period_days, orbits_apart):
    """Over every coordinate, for one e-fold of period and one orbit's range of the first flare's day."""
    rng, count, wider = np.random.default_rng(2), 6000, 2.0
    points = rng.standard_normal((count, o.ROW_LENGTH))
    points[:, o.MASS] *= wider
    points[:, o.LAST_DAY] = points[:, o.FIRST_DAY] + orbits_apart * period_days
    points[:, o.ORBITS], points[:, o.KIND] = orbits_apart, rng.random(count) < 0.5
    scales = np.where(np.arange(o.COORDINATES) == o.MASS, wider, 1)
    log_drawn = norm.logpdf(points[:, : o.COORDINATES], 0, scales)[:, o.E_COS :].sum(axis=1) + np.log(0.5)
    _, terms, log_weight = model.orbits_and_prior(points)
    days_squared = period_days * orbits_apart * period_days  # the first day's range, and d(last day) / d ln P
    return days_squared * np.exp(log_weight - (terms**2).sum(axis=1) / 2 - log_drawn).mean()


@pytest.mark.parametrize("known", KNOWN.values(), ids=KNOWN)
@pytest.mark.parametrize(("period_days", "orbits_apart"), [(110.0, 9), (600.0, 2)])
def test_an_orbits_prior_sums_to_the_drawn_rate_once_for_each_hole_that_may_be_pinned(known, period_days, orbits_apart):
    priors = p.Priors(EXPECTED, PERIODS_DAYS, **known)
    rate, lenses, _ = binaries(period_days, **known)
    for lensing, share in ((True, lenses), (False, 1 - lenses)):
        found = integrated_prior(o.BinaryModel(priors, lensing), period_days, orbits_apart)
        assert np.log(found / 2 * p.lensing_share(EXPECTED) / (rate @ share)) == pytest.approx(0, abs=SOFT_ERR)


@pytest.mark.parametrize("known", KNOWN.values(), ids=KNOWN)
@pytest.mark.parametrize("period_days", [70.0, 600.0])
def test_the_first_pass_and_the_orbits_have_the_same_prior_with_the_unexpected_binaries_too(known, period_days):
    priors = p.Priors(Population(), PERIODS_DAYS, **known)
    found = integrated_prior(o.BinaryModel(priors), period_days, 3)
    assert np.log(found / 2) == pytest.approx(priors.log_lensing_rate(period_days), abs=SOFT_ERR)


def test_an_orbit_has_no_prior_outside_the_periods_that_are_searched():
    model = o.BinaryModel(p.Priors(Population(), (100.0, 500.0)))
    outside, inside = ([integrated_prior(model, days, 2) for days in own] for own in ((90, 550), (100, 500)))
    assert max(outside) < 1e-9 * min(inside)
