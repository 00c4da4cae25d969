"""The relativistic orbit and the free light model, against published values, closed forms and brute force."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from broker_plugin.errors import InputError
from broker_plugin.model import orbit
from broker_plugin.model.accretion import accretion_rates, mean_rates
from broker_plugin.model.binary import Binary, brightening_mag
from broker_plugin.model.evolution import evolve
from broker_plugin.model.lensing import gaussian_magnification, point_magnification

R_BAND = 6222.0
KEPLER = Binary(
    period_days=365.25, eccentricity=0.4, inclination_deg=88, omega_deg=60, periapsis_mjd=0, log_mass=9, redshift=0.5
)
EINSTEIN = replace(KEPLER, relativistic=True, log_mass=8.5)
FREE = replace(KEPLER, accretion=False, light_share=0.6, colour_slope=0, secondary_share=0.7)
DECADE = np.linspace(-1800, 1800, 700)


def excess(binary, mjd, wavelength=R_BAND, **options):
    return 10 ** (0.4 * brightening_mag(binary, mjd, wavelength, **options)) - 1


@pytest.mark.parametrize(
    ("changes", "released"),
    [
        ({}, [1.8404972026, -0.0477289565, -0.1358385493, -0.0288705466]),
        ({"accretion": False, "light_share": 0.4}, [0.7873629537, 3.9634e-06, 0.0500290779, 0.0009563799]),
        ({"mass_ratio": 0.3, "swap_accretion": True}, [1.5395858247, 0.0237133545, -0.1488407914, -0.0240453096]),
        ({"finite_source": True, "mass_ratio": 0.5}, [1.2834706477, -0.0334900137, -0.1764733459, -0.0265686272]),
    ],
)
def test_released_arguments_give_the_light_of_version_0_1(changes, released):
    light = brightening_mag(replace(KEPLER, **changes), [12, 100, 250, 1000], [3671, 6222, 6222, 9712])
    assert light == pytest.approx(released, abs=1e-9)


def test_the_hulse_taylor_pulsar_advances_and_decays_as_published():
    # Weisberg & Huang 2016, ApJ 829, 55: 4.226585 degrees a year, and a predicted dP/dt of -2.40263e-12.
    period_days, e, pulsar, companion = 0.322997448918, 0.6171340, 1.438, 1.390
    speed, orbits = orbit.speed_c(period_days, np.log10(pulsar + companion), 0), 10_000
    end = evolve(speed, e, 0, companion / pulsar, 0, orbits)(np.array([orbits], dtype=float))
    assert np.degrees(end.omega) / (orbits * period_days / 365.25) == pytest.approx(4.226585, rel=3e-4)
    assert (end.axis**1.5 - 1) / orbits * 1e12 == pytest.approx(-2.40263, rel=1e-3)
    years = orbit.orbits_to_merger(speed, e, companion / pulsar) * period_days / 365.25
    assert years == pytest.approx(3.01e8, rel=0.03)


@pytest.mark.parametrize("e", [0.05, 0.4, 0.8])
def test_the_shrinking_keeps_to_peters_closed_forms(e):
    def axis(x):  # Peters 1964, Eq. 5.11
        return x ** (12 / 19) / (1 - x**2) * (1 + 121 / 304 * x**2) ** (870 / 2299)

    life = orbit.orbits_to_merger(0.1, e, 0.5)
    track = evolve(0.1, e, 0, 0.5, -0.2 * life, 0.9 * life)(np.linspace(-0.2, 0.9, 12) * life)
    np.testing.assert_allclose(track.axis, axis(track.eccentricity) / axis(e), rtol=1e-8)
    integral = quad(lambda x: x ** (29 / 19) * (1 + 121 / 304 * x**2) ** (1181 / 2299) / (1 - x**2) ** 1.5, 0, e)[0]
    exact = 48 / 19 * orbit.orbits_to_merger(0.1, 0, 0.5) * integral / axis(e) ** 4  # his Eq. 5.14
    assert life == pytest.approx(exact, rel=0.03)


def test_omega_advances_in_step_with_the_true_anomaly():
    binary = replace(EINSTEIN, log_mass=7, mass_ratio=0.01)  # it hardly shrinks
    now = binary.elements(-1800, 1800)(DECADE)
    turned = binary.advance_deg_per_orbit / 360 * orbit.true_anomaly(DECADE / 365.25, 0.4)
    np.testing.assert_allclose(now.omega - np.radians(60), turned, atol=1e-6)


@given(st.floats(0, 0.8), st.floats(0, 360), st.booleans())
def test_at_every_conjunction_one_hole_is_behind_the_other(e, omega, relativistic):
    binary = replace(EINSTEIN, eccentricity=e, omega_deg=omega, relativistic=relativistic, log_mass=8)
    elements, both = binary.elements(-1000, 1000), binary.conjunctions_between(-1000, 1000)
    for times, nearest, side in zip(both, binary.conjunctions_mjd(), (-1, 1), strict=True):
        now = elements(times)
        along, across, _ = orbit.relative_orbit(now.phase, now.eccentricity, now.omega)
        assert len(times) in (5, 6) and np.abs(along).max() < 1e-6 and (side * across > 0).all()
        assert np.abs(times - nearest).min() < 1e-5


def test_flares_follow_the_drifting_conjunctions():
    binary = replace(EINSTEIN, accretion=False, inclination_deg=89.8)
    last = binary.conjunctions_between(3000, 3650)[1][-1]
    near = last + np.linspace(-5, 5, 201)
    assert near[np.argmax(excess(binary, near))] == pytest.approx(last, abs=0.06)
    assert np.abs(replace(binary, relativistic=False).conjunctions_between(2000, 4000)[1] - last).min() > 30


def test_the_advance_factor_moves_the_flares_and_nothing_else():
    np.testing.assert_allclose(
        excess(replace(EINSTEIN, advance_factor=0), DECADE), excess(replace(EINSTEIN, relativistic=False), DECADE)
    )
    doubled, heavier = replace(EINSTEIN, advance_factor=2), replace(EINSTEIN, log_mass=8.5 + 1.5 * np.log10(2))
    assert doubled.conjunctions_between(0, 3000)[0] == pytest.approx(heavier.conjunctions_between(0, 3000)[0])
    assert doubled.years_to_merger == pytest.approx(heavier.years_to_merger)


def test_times_after_the_merger_are_refused():
    with pytest.raises(InputError, match="merging by MJD"):
        brightening_mag(EINSTEIN, 366 * EINSTEIN.years_to_merger, R_BAND)


def test_the_speed_gives_the_mass_back():
    assert KEPLER.speed_c**2 == pytest.approx(orbit.gravitational_radius_cm(9) / KEPLER.axis_cm)
    assert orbit.log_mass_at(KEPLER.speed_c, 365.25, 0.5) == pytest.approx(9)


@pytest.mark.parametrize(("u", "sigma"), [(0, 0.3), (0.1, 0.02), (0.5, 0.5), (2, 0.3), (1, 4), (9, 3)])
def test_a_gaussian_source_equals_a_sum_over_the_sky(u, sigma):
    r, step = np.linspace(0, u + 8 * sigma, 4000, endpoint=False, retstep=True)
    r, angle = r[:, None] + step / 2, np.linspace(0, 2 * np.pi, 200, endpoint=False)
    light = r * np.exp(-(r**2 + u**2 - 2 * r * u * np.cos(angle)) / (2 * sigma**2))
    summed = (light * point_magnification(r)).sum() / light.sum()
    assert gaussian_magnification(u, sigma) == pytest.approx(summed, rel=1e-5)


def test_a_small_gaussian_is_a_point():
    np.testing.assert_allclose(excess(replace(KEPLER, disk_radius=0), DECADE), excess(KEPLER, DECADE), atol=1e-7)


def test_free_shares_and_sizes_set_the_flares_heights():
    binary = replace(FREE, eccentricity=0, inclination_deg=90, mass_ratio=0.25, disk_radius=0.2, colour_slope=-1)
    einstein = 2 * binary.speed_c * np.sqrt([0.2, 0.8])
    sigma = 0.2 * 0.27 * np.array([4, 0.25]) ** 0.3 / 1.17741 / einstein
    expected = 2 * 0.6 * np.array([0.3, 0.7]) * (gaussian_magnification(0, sigma) - 1)
    np.testing.assert_allclose(excess(binary, binary.conjunctions_mjd(), R_BAND / 2), expected, rtol=1e-5)


def test_feeding_may_come_from_another_eccentricity():
    binary = replace(FREE, accretion=True, doppler_index=0, feeding_eccentricity=0.6, eccentricity=0.85)
    feeding = np.array(accretion_rates(0.6, DECADE / 365.25)) / np.array(mean_rates(0.6))[:, None]
    np.testing.assert_allclose(excess(binary, DECADE, lensing=False), 0.6 * ([0.3, 0.7] @ feeding - 1), atol=1e-12)


def test_a_steadily_fed_disk_is_boosted():
    binary = replace(FREE, eccentricity=0, inclination_deg=90, secondary_share=1, doppler_index=3)
    speed, flux = binary.speed_c / 2, 1 + excess(binary, np.linspace(0, 365.25, 3001), lensing=False) / 0.6
    assert flux.max() == pytest.approx(((1 + speed) / (1 - speed)) ** 1.5, rel=1e-5)
    assert not excess(replace(binary, doppler_index=None), DECADE, lensing=False).any()
