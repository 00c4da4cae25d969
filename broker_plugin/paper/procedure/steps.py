"""Steps 1, 2 and 3 as Park et al. take them: one band, known noise and mass, and random walks as the null."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from broker_plugin.lightcurve import Floats
from broker_plugin.model.bank import YEAR_DAYS, Bank, build_bank
from broker_plugin.model.binary import Binary
from broker_plugin.model.orbit import speed_c
from broker_plugin.paper.procedure.matched_filter import best_shifts
from broker_plugin.paper.procedure.noise import Mask, Whitener
from broker_plugin.paper.procedure.templates import templates_for

NULL_SIZE = 100_000
CUT_PERIOD_DAYS = 2 * YEAR_DAYS  # the paper's deliberately rough guess, from which Step 2 cuts the flares
PERIOD_WINDOW = 0.05
LOWEST_INCLINATION_DEG = 85.0

DrawWalks = Callable[[int], np.ndarray]  # count -> float32 [epochs, count]


@dataclass(frozen=True, eq=False)
class Step:
    bank: Bank
    snr: Floats
    periapsis_mjd: Floats
    null_snr: Floats

    @cached_property
    def ranking(self) -> np.ndarray:
        return np.argsort(-self.snr, kind="stable")

    @cached_property
    def above_null(self) -> Mask:
        return self.snr > self.null_snr.max()

    @cached_property
    def weights(self) -> Floats:
        weights = np.exp((self.snr**2 - self.snr.max() ** 2) / 2)
        return weights / weights.sum()

    @property
    def effective_templates(self) -> float:
        return float(1 / (self.weights @ self.weights))

    def binary(self, rank: int = 0) -> Binary:
        row = self.ranking[rank]
        parameters = {name: column[row].item() for name, column in self.bank.parameters.items()}
        parameters["accretion"] = bool(parameters["accretion"])
        return Binary(periapsis_mjd=float(self.periapsis_mjd[row]), **parameters)

    def percentiles(self, values: Floats) -> Floats:
        """The 16th, 50th and 84th, under the paper's weights."""
        return np.percentile(values, [16, 50, 84], weights=self.weights, method="inverted_cdf")


@dataclass(frozen=True, eq=False)
class Steps:
    first: Step
    second: Step
    third: Step
    cut: Mask  # the epochs that Step 2 leaves out


def three_steps(whitener: Whitener, bank: Bank, draw_walks: DrawWalks, null_size: int = NULL_SIZE) -> Steps:
    cut = brightest_epochs(whitener.data.value, bank)
    without_flares = Whitener(whitener.data, whitener.noise, cut)
    null, quiet_null = null_snrs((whitener, without_flares), draw_walks, null_size)
    first, second = match_bank(whitener, bank, null), match_bank(without_flares, bank, quiet_null)
    narrowed = narrowed_bank(bank, choose_period(whitener, first, second), PERIOD_WINDOW, len(bank))
    return Steps(first, second, match_bank(whitener, narrowed, null), cut)


def narrowed_bank(bank: Bank, period_days: float, window: float, size: int) -> Bank:
    priors = replace(
        bank.priors,
        period_days=(max(period_days * (1 - window), 10), period_days * (1 + window)),
        cos_inclination=(0.0, float(np.cos(np.radians(LOWEST_INCLINATION_DEG)))),
    )
    return build_bank("narrowed", priors, size)


def match_bank(whitener: Whitener, bank: Bank, null_snr: Floats) -> Step:
    templates = templates_for(bank.priors.eccentricities)
    return Step(bank, *best_shifts(templates, templates.rows(**bank.parameters), whitener), null_snr)


def choose_period(whitener: Whitener, first: Step, second: Step) -> float:
    """The paper chooses by eye from both steps' top five. We try a few edge-on templates close to each of them."""
    rivals = {step.binary(rank).period_days for step in (first, second) for rank in range(min(5, len(step.snr)))}

    def best_near(days: float) -> tuple[float, float]:
        trial = match_bank(whitener, narrowed_bank(first.bank, days, 0.006, 512), first.null_snr)
        return trial.snr.max(), trial.binary().period_days

    leader = max(map(best_near, rivals))
    # The paper warns of false peaks at multiples of the period.
    fractions = [days for k in (2, 3) if (days := leader[1] / k) >= first.bank.priors.period_days[0]]
    return max([leader, *map(best_near, fractions)])[1]


def brightest_epochs(value: Floats, bank: Bank) -> Mask:
    """As many as a lensing event takes up: a share 2 R_E / (pi a) of them."""
    speed = speed_c(CUT_PERIOD_DAYS, np.mean(bank.priors.log_mass), np.mean(bank.priors.redshift))
    return value > np.quantile(value, 1 - 2 * np.sqrt(2) * speed / np.pi)


def null_snrs(whiteners: tuple[Whitener, ...], draw_walks: DrawWalks, size: int) -> list[Floats]:
    """The SNR of the data against each of many random walks, used as templates; for each whitener."""
    parts: list[list[Floats]] = [[] for _ in whiteners]
    batch = max(2_000_000 // len(whiteners[0].data.mjd), 64)
    for done in range(0, size, batch):
        walks = draw_walks(min(batch, size - done))
        for whitener, found in zip(whiteners, parts, strict=True):
            found.append(whitener.snr(walks.copy()))
    return [np.concatenate(found) for found in parts]


def exact_walks(mjd: Floats, tau_days: float, rng: np.random.Generator) -> DrawWalks:
    """Of unit variance: a template's height does not change its SNR."""
    decay = np.exp(-np.diff(mjd) / tau_days).astype(np.float32)

    def draw(count: int) -> np.ndarray:
        walks = rng.standard_normal((len(mjd), count), dtype=np.float32)
        walks[1:] *= np.sqrt(1 - decay**2)[:, None]
        for k, keep in enumerate(decay):
            walks[k + 1] += keep * walks[k]
        return walks

    return draw
