"""A light curve as the search sees it: one point for each night and band, with what may bias it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.compiled import Ints, kernel
from broker_plugin.lightcurve import MAG_PER_EFOLD, YEAR_DAYS, Floats, LightCurve
from broker_plugin.noise import sky
from broker_plugin.noise.brightness import Brightness, brightness_of

BAND_STATES = 6  # with the level and its trend, they fill the eight lanes of a vector
HOST_SLOPE = 1.5  # a galaxy's light over its quasar's goes as wavelength to about this power
_LEAST_SKY_SCATTER = 0.03  # of ln error between visits: ZTF's, read off the magnitude, have 0.005, and Rubin's 0.15
_NEIGHBOURS = 9  # epochs in a running median: four bad ones in a row cannot move it
# The prior widths of the biases, each per unit of its cause. They need only be generous.
_OFFSET_MAG, _MOON_ERRORS, _HOST_MAG, _SEASON_MAG = 0.3, 0.6, 0.05, 0.012
_REFRACTION_SLOPE = -2.0  # airmass leaves one yearly wave that is strongest in the blue, and one that is grey
_CYCLES_DAYS = np.array([[sky.SIDEREAL_MONTH_DAYS], [sky.SYNODIC_MONTH_DAYS], [YEAR_DAYS], [YEAR_DAYS]])


@dataclass(frozen=True, eq=False)
class Nights:
    """Points are in order of night. Brightness is in magnitudes, positive upwards."""

    start_mjd: float
    days: Floats  # of each night, since `start_mjd`
    first_point: Ints  # of each night, and one past the end
    night: Ints  # of each point, as the rest are
    value: Floats
    err: Floats
    sky_excess: Floats  # the sky's extra brightness, about 1 at full Moon
    colour: Ints  # counts the different wavelengths, from the bluest
    log_wavelength: Floats  # ln of the wavelength over r's
    band_state: Ints  # which of the bands' own walks it follows
    band_gap_days: Floats  # since that walk was last seen; -1 the first time
    biases: Floats  # (points, causes): what one prior sigma of each cause adds
    epochs: Brightness
    point_of_epoch: Ints
    has_colours: bool  # there is more than one wavelength

    @property
    def baseline_days(self) -> float:
        return float(self.days[-1])

    @cached_property
    def mean_err(self) -> float:
        return float(self.err.mean())

    def nightly_mean(self, column: Floats) -> Floats:
        return np.add.reduceat(column, self.first_point[:-1]) / (self.first_point[1:] - self.first_point[:-1])


def nights_of(curve: LightCurve) -> Nights:
    epochs = brightness_of(curve)
    err, shallowness = _errors_at_level(epochs)
    night_of_epoch = night_numbers(epochs.mjd)
    order = np.argsort(night_of_epoch * len(epochs.wavelength_angstrom) + epochs.group, kind="stable")
    is_first = np.ones(len(order), dtype=bool)
    is_first[1:] = (np.diff(night_of_epoch[order]) != 0) | (np.diff(epochs.group[order]) != 0)
    starts, point_of_epoch = np.flatnonzero(is_first), np.empty_like(order)
    point_of_epoch[order] = np.cumsum(is_first) - 1
    value, merged_err = _merge(np.append(starts, len(order)), epochs.value[order], err[order])
    night, group, counts = night_of_epoch[order[starts]], epochs.group[order[starts]], np.bincount(point_of_epoch)

    def mean(column: Floats) -> Floats:
        return np.bincount(point_of_epoch, column) / counts

    mjd = np.bincount(night_of_epoch, epochs.mjd - epochs.mjd[0]) / np.bincount(night_of_epoch) + epochs.mjd[0]
    # How bright the sky was: by the depth; or else by the error, if errors know the sky; or else by the Moon and Sun.
    knows_sky = np.bincount(epochs.group, np.abs(shallowness)) > _LEAST_SKY_SCATTER * np.bincount(epochs.group)
    sky_excess, hosts = sky.excess_of_depth(MAG_PER_EFOLD * shallowness), [mean(shallowness)]
    if not knows_sky.all():
        sky_excess = np.where(
            knows_sky[epochs.group], sky_excess, sky.sky_light(mjd, curve.ra, curve.dec)[night_of_epoch]
        )
    if curve.depth_mag is not None:
        shallower = -_about_group_mean(curve.depth_mag, epochs.group)
        sky_excess = np.where(np.isnan(shallower), sky_excess, sky.excess_of_depth(shallower))
        hosts.append(mean(np.nan_to_num(shallower)))
    sky_excess = mean(sky_excess)
    if curve.seeing is not None:  # the host's light within the point spread function goes as its area
        hosts.append(mean(np.nan_to_num(np.expm1(2 * _about_group_mean(np.log(curve.seeing), epochs.group)))))
    log_wavelengths, colour_of_group = np.unique(np.log(epochs.wavelength_angstrom / R_ANGSTROM), return_inverse=True)
    colour, days = colour_of_group[group], mjd - mjd[0]
    band_state = _band_states(log_wavelengths, np.bincount(colour, 1 / merged_err))[colour]
    biases = _biases(days, night, group, colour, log_wavelengths, sky_excess, mean(err), hosts)
    first_point = np.searchsorted(night, np.arange(len(days) + 1))
    return Nights(
        float(mjd[0]), days, first_point, night, value, merged_err, sky_excess, colour, log_wavelengths[colour],
        band_state, _gaps(days[night], band_state), biases, epochs, point_of_epoch, len(log_wavelengths) > 1,
    )  # fmt: skip


def night_numbers(mjd: Floats) -> Ints:
    """Days are cut opposite the hour at which the object is most observed, whatever the site or the zero of time."""
    days = mjd - mjd[0]
    hour = (2 * np.pi * (days % 1)).astype(np.float32)
    whole = np.floor(days - np.arctan2(np.sin(hour).sum(), np.cos(hour).sum() + 1e-2) / (2 * np.pi) + 0.5)
    return np.cumsum(np.diff(whole, prepend=whole[0]) > 0)


def _errors_at_level(epochs: Brightness) -> tuple[Floats, Floats]:
    """Errors less the part that follows the measured brightness, and ln of each over its neighbours'.

    Some surveys read the error off the magnitude, so the points that noise lifted most are quoted as the best.
    """
    order = np.argsort(epochs.group.astype(np.int8), kind="stable")
    value, log_err = epochs.value[order], np.log(epochs.err[order])
    usual_log_err = median_filter(log_err, _NEIGHBOURS, mode="mirror")
    lifted = np.clip(value - median_filter(value, _NEIGHBOURS, mode="mirror"), -1, 1)
    weight = lifted / (np.exp(2 * usual_log_err) + lifted**2)
    # No more than a constant error in flux would give.
    slope = np.clip(weight @ (log_err - usual_log_err) / (weight @ lifted + 1e-300), -0.4 * np.log(10), 0)
    err, excess = np.empty((2, len(order)))
    log_err -= slope * lifted
    err[order], excess[order] = np.exp(log_err), np.clip(log_err - usual_log_err, -1, 1)
    return err, excess


@kernel
def _merge(starts: Ints, value: Floats, err: Floats) -> tuple[Floats, Floats]:
    """Huber's mean of each run: an exposure over two errors from it counts for less, so two that clash say little."""
    means, errors = np.empty(len(starts) - 1), np.empty(len(starts) - 1)
    for k in range(len(means)):
        mean, total = 0.0, 1.0
        for turn in range(1 if starts[k + 1] - starts[k] == 1 else 6):
            total = weighted = 0.0
            for i in range(starts[k], starts[k + 1]):
                weight = 1 / max(err[i] ** 2, (value[i] - mean) ** 2 / 4 if turn else 0.0)
                total, weighted = total + weight, weighted + weight * value[i]
            mean = weighted / total
        means[k], errors[k] = mean, 1 / np.sqrt(total)
    return means, errors


def _about_group_mean(column: Floats, group: Ints) -> Floats:
    known = ~np.isnan(column)
    return column - (np.bincount(group, np.where(known, column, 0)) / np.maximum(np.bincount(group, known), 1))[group]


def _band_states(log_wavelengths: Floats, weights: np.ndarray) -> Ints:
    """The best measured filters have a walk each. Any other shares that of the nearest in wavelength."""
    best = np.sort(np.argsort(-weights, kind="stable")[:BAND_STATES])
    return np.abs(log_wavelengths[:, None] - log_wavelengths[best]).argmin(axis=1)


def _gaps(days: Floats, state: Ints) -> Floats:
    order, gaps = np.argsort(state.astype(np.int8), kind="stable"), np.full(len(days), -1.0)
    gaps[order[1:]] = np.where(np.diff(state[order]) == 0, np.diff(days[order]), -1)
    return gaps


def _biases(
    days: Floats,
    night: Ints,
    group: Ints,
    colour: Ints,
    log_wavelengths: Floats,
    sky_excess: Floats,
    err: Floats,
    hosts: list[Floats],
) -> Floats:
    """An offset for each group; the lift of detections under a bright sky; the host's light; lunar and yearly waves."""
    groups, colours, points, lift = int(group.max()) + 1, len(log_wavelengths), np.arange(len(night)), sky_excess * err
    rows = np.zeros((groups + colours + len(hosts) + 8, len(night)))
    rows[group, points] = _OFFSET_MAG
    rows[groups + colour, points] = _MOON_ERRORS * lift
    rows[groups + colours : -8] = _HOST_MAG * np.exp(HOST_SLOPE * log_wavelengths)[colour] * np.array(hosts)
    # The Moon passes the object once a sidereal month, so that wave finds its distance where no position is given.
    angles = (2 * np.pi * (days / _CYCLES_DAYS % 1)).astype(np.float32)  # whose sines NumPy vectorises
    blue = _SEASON_MAG * np.exp(_REFRACTION_SLOPE * log_wavelengths)[colour]
    sizes = np.array([_MOON_ERRORS / 2 * lift, _MOON_ERRORS / 4 * err, blue, np.full(len(night), _SEASON_MAG)])
    rows[-8:-4], rows[-4:] = sizes * np.cos(angles).take(night, axis=1), sizes * np.sin(angles).take(night, axis=1)
    return rows.T
