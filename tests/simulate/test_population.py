"""The simulator draws what the population record says, and its weights undo what it favours."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from broker_plugin.cli.main import main
from broker_plugin.errors import InputError
from broker_plugin.model import orbit
from broker_plugin.model.population import ROUND_ECCENTRICITY, Population, eccentricity_at, lensing_cos_inclination
from broker_plugin.simulate import quasars
from broker_plugin.simulate.binaries import Lit
from broker_plugin.simulate.draw import draw, fiducial
from broker_plugin.simulate.injection import uneven_mag
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.orbits import Hosts, Ranges, Sampling, random_orbit
from broker_plugin.simulate.pulses import Pulses
from broker_plugin.simulate.traits import random_traits
from broker_plugin.simulate.truth import lensing_mag

POPULATION = Population()
HOST, RUBIN = Hosts(i_mag=21.0, redshift=1.0), Sampling(span_days=3650, n_visits=800, depth_mag=23.5)


def orbits(size, ranges=None, **how):
    rng = np.random.default_rng(0)
    drawn = [random_orbit(rng, POPULATION, HOST, ranges or Ranges(), RUBIN, **how) for _ in range(size)]
    return pd.DataFrame([vars(each) | vars(each.quasar) for each in drawn])


@pytest.fixture(scope="module")
def lived():
    """The plain way: two million binaries, each caught at a random moment of its life. Those in the periods' range."""
    rng, n = np.random.default_rng(1), 2_000_000
    log_mass = rng.normal(POPULATION.median_log_mass(21.0, 1.0), POPULATION.log_eddington_scatter, n)
    medians = np.where(rng.random(n) < POPULATION.round_share, ROUND_ECCENTRICITY, POPULATION.median_eccentricity)
    e, q = eccentricity_at(rng.rayleigh(size=n), medians), POPULATION.least_mass_ratio ** rng.random(n)
    left_days = rng.uniform(0, POPULATION.lifetime_years, n) * 365.25 * 2
    period_days = (left_days / orbit.orbits_to_merger(orbit.speed_c(1.0, log_mass, 1.0), e, q)) ** (3 / 8)
    edge = lensing_cos_inclination(orbit.speed_c(period_days, log_mass, 1.0), q)
    table = pd.DataFrame({"log_mass": log_mass, "eccentricity": e, "mass_ratio": q, "flare_period_days": period_days})
    return table.assign(weight=POPULATION.binary_fraction / n, edge=edge)[(period_days > 60) & (period_days < 1826)]


@pytest.mark.parametrize(("lenses", "oversampling"), [(True, 0), (True, 0.5), (False, 0)])
def test_orbits_are_as_common_as_their_lifetimes_make_them(lived, lenses, oversampling):
    drawn = orbits(400, lenses=lenses, oversampling=oversampling)
    weight = lived.weight * (lived.edge if lenses else 1 - lived.edge)
    assert drawn.weight.mean() == pytest.approx(weight.sum(), rel=0.1)
    assert ((drawn.cos_inclination < drawn.lensing_share) == lenses).all()
    for name in ("log_mass", "eccentricity", "mass_ratio", "flare_period_days"):
        means = np.average(drawn[name], weights=drawn.weight), np.average(lived[name], weights=weight)
        assert abs(np.subtract(*means)) < 0.2 * lived[name].std(), name


@pytest.mark.parametrize("flat", [False, True])
def test_ranges_hold_and_may_be_one_value(flat):
    ranges = Ranges(period_days=(200, 400), log_mass=(7, 8), mass_ratio=(0.5, 0.5), eccentricity=(0.3, 0.4), flat=flat)
    drawn = orbits(100, ranges)
    assert drawn.flare_period_days.between(200, 400).all() and drawn.eccentricity.between(0.3, 0.4).all()
    assert (drawn.mass_ratio == 0.5).all() and drawn.log_mass.between(7, 8).all()
    assert (np.average(drawn.flare_period_days, weights=drawn.weight / drawn.lensing_share) < 305) == flat
    with pytest.raises(InputError, match="the lower first"):
        Ranges(log_mass=(9, 8))


@pytest.mark.parametrize("oversample", [False, True])
def test_quasars_follow_the_counts_and_are_luminous_enough(oversample):
    rng = np.random.default_rng(0)
    mags, weights = quasars.random_magnitudes(rng, POPULATION, 50_000, oversample)
    redshifts = quasars.random_redshifts(rng, POPULATION, mags)
    assert POPULATION.log_luminosity(mags, redshifts).min() > POPULATION.least_log_luminosity - 0.001
    plain_mags, plain_z = rng.uniform(16, 24.5, 300_000), 2.55 * rng.lognormal(0, 0.32, 300_000) - 1
    counts = POPULATION.counts(plain_mags) * (POPULATION.log_luminosity(plain_mags, np.maximum(plain_z, 0.001)) > 44)
    assert weights.mean() == pytest.approx(1, abs=0.02)
    for drawn, plain in ((mags, plain_mags), (redshifts, plain_z)):
        assert np.average(drawn, weights=weights) == pytest.approx(np.average(plain, weights=counts), abs=0.04)


def test_weights_undo_the_oversampling_of_traits():
    rng, options = np.random.default_rng(0), Options(oversample=True)
    traits, weights = zip(*(random_traits(rng, rng, rng, "single", options) for _ in range(20_000)), strict=True)
    assert np.mean(weights) == pytest.approx(1, abs=0.03)
    assert np.mean(["several_flares" in own for own in traits]) > 10 * 0.01
    for name, rate in {"several_flares": 0.01, "blazar": 0.01, "flare": 0.05, "bad_nights": 0.3, "host": 0.15}.items():
        assert np.average([name in own for own in traits], weights=weights) == pytest.approx(rate, rel=0.1)


def test_faint_quasars_vary_more_and_light_ones_faster():
    def typical(i_mag, log_mass):
        rng, quasar = np.random.default_rng(0), quasars.Quasar(i_mag=i_mag, redshift=1.5, log_mass=log_mass)
        noises = [quasars.random_noise(rng, POPULATION, quasar, False) for _ in range(100)]
        return np.median([(noise.sigma_mag, noise.tau_days) for noise in noises], axis=0)

    assert typical(22, 8.5)[0] / typical(19, 8.5)[0] == pytest.approx(10 ** (3 * 0.131), rel=0.05)
    assert typical(21, 9)[1] / typical(21, 7)[1] == pytest.approx(10 ** (2 * 0.21), rel=0.05)


def test_pulses_come_once_an_orbit_and_no_two_are_alike():
    pulses = Pulses(rms=0.1, peak=-0.1, width=0.3, unevenness=0.3, lump=0)
    phases = np.arange(400 * 50) / 50
    each = pulses.feeding(np.random.default_rng(0), phases).reshape(400, 50)
    even = replace(pulses, unevenness=0).feeding(np.random.default_rng(0), phases).reshape(400, 50)
    assert each.mean() == pytest.approx(1, abs=0.02) and np.log(even).std() == pytest.approx(0.1, rel=0.01)
    assert each.mean(axis=0).argmax() in (44, 45, 46) and np.ptp(even, axis=0).max() < 1e-9
    assert each[:, 45].std() > 0.05

    binary = replace(fiducial(1).truth.binary, accretion=False, inclination_deg=0, colour_slope=0, light_share=0.5)
    mjd = binary.periapsis_mjd + phases * binary.period_days
    mag = uneven_mag(np.random.default_rng(0), Lit(binary, pulses=pulses), mjd, np.array(6222.0))
    assert 10 ** (0.4 * mag) == pytest.approx(0.5 + 0.5 * each.ravel(), rel=1e-4)


def test_an_unlensed_binary_has_no_flare_worth_the_name():
    for index in range(5):
        mock = draw(1, index, "unlensed", Options(bands="r", oversample=True))
        assert mock.truth.kind == "unlensed" and mock.truth.next_flare_mjd is None and mock.truth.period_days >= 60
        assert lensing_mag(mock.truth.binary, mock.curve.mjd, 6222.0).max() < 0.15


def test_the_command_draws_from_a_users_population(tmp_path, capsys):
    (tmp_path / "near.toml").write_text("faintest_mag = 19\nmedian_redshift = 0.5\npulsed_share = 0.999\n")
    words = [
        "simulate",
        "--out",
        str(tmp_path),
        "--singles",
        "20",
        "--binaries",
        "1",
        "--unlensed",
        "2",
        "--detectable",
    ]
    assert main([*words, "--bands", "gr", "--population", str(tmp_path / "near.toml")]) == 0
    truth = pd.read_csv(tmp_path / "truth.csv")
    assert truth.magnitude.max() < 19.5 and truth.redshift.median() < 1
    assert truth.dropna(subset="pulse_rms").kind.tolist() == ["unlensed", "unlensed", "binary"]
    assert truth.lensing_snr.iloc[-1] >= 10 and truth.flares_seen.iloc[-1] >= 3
    assert main([*words, "--population", "nowhere.toml"]) == 1 and "no such population" in capsys.readouterr().err
