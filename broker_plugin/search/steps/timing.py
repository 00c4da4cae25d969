"""Bend the bank's shapes until their conjunctions fall on given flares. That needs no light, and so costs little."""

import numpy as np

from broker_plugin.inference.orbits import (
    ADVANCE,
    DOPPLER,
    E_COS,
    E_SIN,
    FIRST,
    LAST,
    MASS,
    MASS_RATIO,
    ORBITS,
    PATTERN,
    Orbits,
    Priors,
)
from broker_plugin.lightcurve import Floats
from broker_plugin.search.screen.singles import DAY, DAY_VAR, LOG_WIDTH, SNR
from broker_plugin.search.steps.templates import pattern_near
from broker_plugin.search.tuning import TUNING

_FREE = np.array([FIRST, LAST, E_COS, E_SIN, MASS, ADVANCE])
_DRESS = np.arange(MASS_RATIO, DOPPLER + 1)[np.arange(MASS_RATIO, DOPPLER + 1) != ADVANCE]  # these hardly move a flare
_STEPS = 4  # of Gauss and Newton's method
_NUDGE = 0.01
_STRAY_CHI2 = 9.0  # a peak that is missed by more may be a stray, and pulls less and less
_LOOSE = 20.0  # the two pinned flares may move by this many of their errors, which leaves them to the peaks
_MOST_TIMED = 10  # the loudest flares: more add nothing to six numbers
_SHAPES_AN_ORBIT = 64  # of the bank's shapes, one in this many is bent
_DRESSINGS = 8  # and each orbit that fits is tried with the disks and the accretion of this many


def on_peaks(priors: Priors, shapes: Floats, peaks: Floats, numbers: Floats) -> Floats:
    """Templates with a flare on each peak, in the orbit of its number. Halves are the other hole's flares."""
    rng, rows = np.random.default_rng(0), np.argsort(-peaks[:, SNR])[:_MOST_TIMED]
    peaks, numbers = peaks[rows], numbers[rows] - numbers[rows].min()
    if (numbers % 1 > 0).sum() > len(numbers) / 2:
        numbers = numbers - numbers[numbers % 1 > 0].min()
    own = np.flatnonzero(numbers % 1 == 0)
    last = own[numbers[own].argmax()] if len(own) > 1 else numbers.argmax()
    points = shapes[: len(shapes) // 6].copy()
    points[:, [FIRST, LAST, ORBITS]] = peaks[numbers == 0, DAY][0], peaks[last, DAY], numbers[last]
    misfit = (_misses(priors, points, peaks, numbers) ** 2).clip(max=1e4)
    start = points[np.argsort(np.log1p(misfit).sum(axis=0))[: len(shapes) // _SHAPES_AN_ORBIT + 2]]

    # Each stays as near as it can to the shape that it began as, so that together they spread over what is allowed.
    points, size = start.copy(), len(_FREE)
    stiffness = np.where(_FREE > LAST, 1, 1 / (_LOOSE**2 * peaks[:, DAY_VAR].max()))
    for step in range(_STEPS + 1):
        nudged = np.repeat(points[None], size + 1 if step < _STEPS else 1, axis=0)
        nudged[np.arange(1, len(nudged)), :, _FREE[: len(nudged) - 1]] += _NUDGE
        misses = _misses(priors, nudged.reshape(-1, points.shape[1]), peaks, numbers).T.reshape(*nudged.shape[:2], -1)
        if step == _STEPS:
            break
        trust = 1 / (1 + misses[0] ** 2 / (_STRAY_CHI2 * 4.0 ** (_STEPS - 1 - step)))  # at first, all are far off
        slopes = ((misses[1:] - misses[0]) / _NUDGE).transpose(1, 0, 2)
        pull = (slopes * (trust * misses[0])[:, None]).sum(axis=2) + stiffness * (points - start)[:, _FREE]
        move = np.linalg.solve((slopes * trust[:, None]) @ slopes.mT + np.diag(stiffness), pull[..., None])[..., 0]
        points[:, _FREE] -= move / np.maximum(np.abs(move[:, 2:]).max(axis=1, keepdims=True), 1)
    cost = (
        _STRAY_CHI2 * np.log1p(misses[0] ** 2 / _STRAY_CHI2).sum(axis=1) + (points[:, _FREE[2:]] ** 2).sum(axis=1) / 2
    )
    return _dressed(priors, points[np.argsort(cost)[: len(points) // 2]], shapes, rng)


def _misses(priors: Priors, points: Floats, peaks: Floats, numbers: Floats) -> Floats:
    """In sigmas, for each point: how late each flare is, and how much too wide each hole's loudest."""
    binaries = Orbits(priors, points)
    late = (binaries.flare_day(numbers[:, None]) - peaks[:, DAY, None]) / np.sqrt(2 * peaks[:, DAY_VAR, None])
    rows = np.unique(numbers % 1, return_index=True)[1]
    wide = np.log(binaries.rough_width_days(numbers[rows, None])) - peaks[rows, LOG_WIDTH, None]
    return np.nan_to_num(np.vstack((late, wide / (2 * TUNING.width_scatter))), nan=1e3, posinf=1e3, neginf=-1e3)


def _dressed(priors: Priors, bent: Floats, shapes: Floats, rng: np.random.Generator) -> Floats:
    """Each orbit with its own light, and with that of other shapes. Accretion follows its new eccentricity."""
    points = np.repeat(bent, _DRESSINGS, axis=0)
    others = shapes[rng.integers(len(shapes), size=len(points))]
    points[:, _DRESS] = others[:, _DRESS]
    fed = (others[:, PATTERN] > 0) * pattern_near(Orbits(priors, points).eccentricity, rng)
    points[:, PATTERN] = np.where(points[:, PATTERN] < 0, points[:, PATTERN], fed)
    points[::_DRESSINGS, _DRESS] = bent[:, _DRESS]
    return points
