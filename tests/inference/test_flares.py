"""The flares' compiled light against its equations, and the rough widths and heights against a binary's real light."""

import numpy as np
import pytest
from scipy.optimize import brentq

from broker_plugin.inference import flares as f
from broker_plugin.inference import orbits as o
from broker_plugin.inference.likelihood import Places
from broker_plugin.inference.priors import Priors
from broker_plugin.inference.scan import PEAK
from broker_plugin.model.lensing import point_magnification
from broker_plugin.model.magnification import round_table
from broker_plugin.model.population import Population
from broker_plugin.search.steps import timing


def lens(x, wings):
    """Paczynski's curve, at the speed that halves its excess at x = 1."""
    closest = 0.5 * np.exp(wings)
    peak = point_magnification(closest) - 1
    speed = brentq(lambda v: point_magnification(np.hypot(closest, v)) - 1 - peak / 2, 0, 100)
    return (point_magnification(np.hypot(closest, speed * x)) - 1) / peak


def outburst(x, wings):
    power, rounded = 5 / 3 * np.exp(0.7 * wings), np.hypot(np.append(x, 1), 0.2) - 0.2
    return np.where(x < 0, 0.5 ** (x**2), (1 + (2 ** (1 / power) - 1) * rounded[:-1] / rounded[-1]) ** -power)


def plain_light(point, since_days, log_wavelength):
    half_days = f.width_days(point[None]) / 2 * (1 + np.sign(since_days) * f.asymmetry(point[None]))
    profile = (lens if point[f.SHAPE] == f.LENS else outburst)(since_days / half_days, point[f.WINGS])
    cooling = f.TYPICAL_COOLING * np.exp(f.LOG_COOLING_ERR * point[f.COOLING]) * (point[f.SHAPE] == f.OUTBURST)
    redder = cooling * (0.5 + since_days / np.hypot(2 * half_days, since_days))
    tint = np.exp((f.COLOUR_CENTRE + f.COLOUR_SPREAD * point[f.COLOUR] + redder) * log_wavelength)
    return 2.5 * np.log10(1 + (10 ** (0.4 * f.height_mag(point[None])) - 1) * tint * profile)


def drawn(count):
    rng = np.random.default_rng(0)
    points = rng.uniform(-2, 2, (count, f.ROW_LENGTH))
    points[:, f.DAY], points[:, f.SHAPE], points[:, f.ORBITS] = rng.uniform(200, 400, count), np.arange(count) % 2, 0
    return points, Places(np.linspace(0, 1500, 701), rng.uniform(-0.5, 0.5, 701))


def test_a_flare_has_its_profile_width_asymmetry_height_and_colour():
    points, places = drawn(21)
    expected = [plain_light(point, places.days - point[f.DAY], places.log_wavelength) for point in points]
    assert f.FlareModel().evaluate(points, places).light == pytest.approx(np.array(expected), abs=1e-4)


def test_a_train_repeats_one_flare():
    points, places = drawn(21)
    points[:, f.LAST_DAY], points[:, f.ORBITS], points[:, f.PERIOD_CHANGE] = points[:, f.DAY] + 5 * 171.3, 5, 0
    before_days = f.RISE_SHARE * 171.3
    since_days = (places.days - points[:, f.DAY, None] + before_days) % 171.3 - before_days
    expected = [plain_light(*own, places.log_wavelength) for own in zip(points, since_days, strict=True)]
    assert f.FlareModel((60, 900)).evaluate(points, places).light == pytest.approx(np.array(expected), abs=1e-4)


def test_a_changing_period_moves_the_middle_flare_and_neither_end():
    point = f.flare_points(np.array([100.0]), np.array([10.0]), np.array([0.5]), (f.LENS,))
    point[:, f.LAST_DAY], point[:, f.ORBITS], point[:, f.PERIOD_CHANGE] = 1100, 10, 1
    days = np.arange(50, 1150, 0.1)
    light = f.FlareModel((60, 900)).evaluate(point, Places.in_band(days)).light[0]
    peaks = days[light.reshape(11, -1).argmax(axis=1) + 1000 * np.arange(11)]
    assert peaks[[0, 5, 10]] == pytest.approx([100, 600 - 100 * f._PERIOD_CHANGE_ORBITS / 4, 1100], abs=0.1)
    assert light.max() == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("orbits_apart", [1, 6])
def test_a_trains_prior_sums_to_one(orbits_apart):
    periods_days, model = np.geomspace(60, 900, 200), f.FlareModel((60, 900))
    points = np.zeros((200, f.ROW_LENGTH))
    points[:, f.LAST_DAY], points[:, f.ORBITS] = orbits_apart * periods_days, orbits_apart
    _, terms, log_weight = model.evaluate(points, Places.in_band(np.zeros(1)))
    over_first_day = np.exp(log_weight) * periods_days * np.sqrt(2 * np.pi) ** terms.shape[1]
    assert np.trapezoid(over_first_day, points[:, f.LAST_DAY]) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("number", [2.0, 1.5], ids=["the pinned hole", "the other hole"])
def test_the_rough_day_width_and_height_are_those_of_the_real_flare(number):
    model = o.BinaryModel(Priors(Population(), (60.0, 1800.0), mag=20.0))
    points = np.random.default_rng(0).standard_normal((80, o.ROW_LENGTH))
    points[:, [o.FIRST_DAY, o.LAST_DAY, o.ORBITS, o.KIND]] = 0, 1200, 3, 0
    orbits, misses = model.orbits(points), []
    for k, (before, day, after) in enumerate(o.flare_days(orbits, number + np.array([-0.5, 0, 0.5]))):
        days = day + np.linspace(-1, 1, 401) ** 3 * min(day - before, after - day) / 2
        light = model.lensing_light(points[k : k + 1], Places.in_band(days))[0]
        if light.max() > max(0.03, 3 * light[[0, -1]].max()):  # it shows, apart from the other hole's
            peak = np.zeros(1, PEAK)
            peak["day"], peak["log_height"] = days[light.argmax()], np.log(light.max())
            peak["log_width"] = np.log(np.ptp(days[light > light.max() / 2]))
            peak["day_var"] = np.exp(2 * peak["log_width"]) / 25
            for given in (number, np.nan):  # with no number, the nearest flare must be found
                misses.append(timing._misses(orbits[k : k + 1], peak, np.array([given]), round_table())[0])
    numbered, found = np.array(misses[::2]), np.array(misses[1::2])
    assert len(numbered) > 20 and np.isclose(found, numbered).all()
    assert np.abs(np.median(numbered, axis=0)).max() < 0.8 and np.sqrt((numbered**2).mean(axis=0)).max() < 1
