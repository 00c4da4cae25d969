"""One candidate's posterior under one kind of noise."""

import copy
from collections.abc import Callable

import numpy as np

from broker_plugin.compiled import Singles
from broker_plugin.followup import kernels, moves, sampler
from broker_plugin.followup.atlas import Atlas
from broker_plugin.followup.batch import Batch, Table
from broker_plugin.followup.noise import NoiseFit, best_noise
from broker_plugin.followup.photometry import dark_bands, linearised
from broker_plugin.followup.space import Space
from broker_plugin.followup.suspects import Suspects
from broker_plugin.lightcurve import Floats, LightCurve
from broker_plugin.noise.brightness import brightness_of
from broker_plugin.noise.drw import Mask
from broker_plugin.noise.fit import fit_quiet

Advance = Callable[[int], object]  # is told how many more steps are done
Evidences = tuple[float, float]

WALKERS = 800
_BATCH = 400  # of light curves: more would not fit the processor's cache
_REPORTS = 8  # of progress, in a run


class Posterior:
    """The noise is held at its best fit to what the best binary leaves. `outliers` are the search's."""

    def __init__(self, space: Space, curve: LightCurve, outliers: Mask, model: str, points: Floats) -> None:
        self.space, self.model, self._curve, self._outliers = space, model, curve, outliers
        self.data = self._measured = brightness_of(curve)
        self.unusable = dark_bands(curve, self.data)
        self.refit_noise(points)

    def median_signal(self, points: Floats) -> Floats:
        return np.median(self._signals(*self.space.binaries(points[:_BATCH])[:2]), axis=0).astype(np.float64)

    def refit_noise(self, points: Floats) -> None:
        """The wild epochs are set aside: outliers and stray flares."""
        signal, measured, ignored = self.median_signal(points), self._measured, self.unusable | self._outliers
        rough = fit_quiet(measured, measured.value - signal, ignored=ignored)
        expected = measured.value - rough.residuals(measured.value - signal)
        self.data = linearised(self._curve, measured, expected, ~rough.ignored)
        quiet = fit_quiet(self.data, self.data.value - signal, rough.noise, rough.ignored)
        self.ignored, self.walk = quiet.ignored, quiet.noise
        self._suspects = Suspects(self.data, self.walk, self.ignored, self.ignored & ~self.unusable)
        self._hold_noise(self.data.value - signal)

    def _hold_noise(self, residual: Floats) -> None:
        self.noise = best_noise(self.model, self.data, residual, self.ignored, self.walk, self.space.period_days)
        self._normalisation = self.noise.whitener.log_likelihood(np.zeros(len(residual)))

    def terms(self, points: Floats) -> tuple[Floats, Floats]:
        """The log prior and the log likelihood."""
        parts = [self._terms(points[start : start + _BATCH]) for start in range(0, len(points), _BATCH)]
        log_prior, log_likelihood = np.hstack(parts)
        return log_prior, log_likelihood

    def _terms(self, points: Floats) -> tuple[Floats, Floats]:
        table, batch, log_prior = self.space.binaries(points)
        allowed, log_likelihood = np.isfinite(log_prior), np.full(len(points), -np.inf)
        if allowed.any():
            residuals = self._residuals(self._signals(table, batch, allowed))
            suspects = self._suspects.log_likelihood(residuals)
            white = self.noise.whitener.whiten_columns(residuals)
            log_likelihood[allowed] = self._normalisation + suspects - kernels.sums_of_squares(white) / 2
        return log_prior, log_likelihood

    def whitened(self, points: Floats) -> tuple[Floats, np.ndarray]:
        """The log prior, and the whitened residuals, [epoch, point]."""
        table, batch, log_prior = self.space.binaries(points)
        return log_prior, self.noise.whitener.whiten_columns(self._residuals(self._signals(table, batch)))

    def _signals(self, table: Table, batch: Batch, rows: np.ndarray | slice = slice(None)) -> Singles:
        return batch.brightening_mag(table, self.data.mjd, self.data.group, self.space.options.finite_source, rows)

    def _residuals(self, signals: Singles) -> Singles:
        """[epoch, point], from [point, epoch]."""
        return np.subtract(self.data.value.astype(np.float32)[:, None], signals.T, order="C")

    def _log_likelihood_alone(self, noise: NoiseFit) -> float:
        value = self.data.value
        return noise.whitener.log_likelihood(value) + self._suspects.log_likelihood(value[:, None]).item()

    def log_density(self, points: Floats, coolness: float = 1.0) -> Floats:
        log_prior, log_likelihood = self.terms(points)
        return np.nan_to_num(log_prior + coolness * log_likelihood, nan=-np.inf, neginf=-np.inf)

    def sample(
        self, points: Floats, atlas: Atlas, steps: int, rng: np.random.Generator, advance: Advance
    ) -> tuple[Floats, Floats]:
        parts, mix = [], moves.mix(atlas, self.space.choices, self.space.chart)
        for part in np.array_split(np.arange(steps), _REPORTS):
            parts.append(sampler.run_chain(self.log_density, points, len(part), mix, rng))
            points = parts[-1][0][-1]
            advance(len(part))
        chains, log_densities = zip(*parts, strict=True)
        return np.concatenate(chains), np.concatenate(log_densities)

    def under(
        self, model: str, points: Floats, atlas: Atlas, steps: int, rng: np.random.Generator, advance: Advance
    ) -> Evidences:
        """The evidences under another kind of noise, for the same epochs, starting from settled walkers."""
        other = copy.copy(self)
        other.model = model
        other._hold_noise(self.data.value - self.median_signal(points))
        chain, log_densities = other.sample(points, atlas, steps, rng, advance)
        return other.log_evidences(chain[steps // 2 :], log_densities[steps // 2 :], rng)

    def log_evidences(self, chain: Floats, log_densities: Floats, rng: np.random.Generator) -> Evidences:
        """With the binary and without it; the noise is fitted afresh for the second."""
        with_binary = sampler.log_integral(self.log_density, chain[::5], log_densities[::5], rng) + self.noise.log_occam
        value, start = self.data.value, self.walk
        alone = best_noise(self.model, self.data, value, self.ignored, start, self.space.period_days)
        return with_binary, self._log_likelihood_alone(alone) + alone.log_occam
