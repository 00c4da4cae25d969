"""Each number in the paper, beside ours: (quantity, paper, ours). The paper's is None where it gives none."""

from collections.abc import Iterator

import numpy as np

from broker_plugin.lightcurve import YEAR_DAYS, Floats
from broker_plugin.paper.experiments import MARKED_INCLINATION_DEG, SLICES, Run
from broker_plugin.paper.mock import Mock
from broker_plugin.paper.periodograms import HEIGHTS, PeriodogramTest
from broker_plugin.paper.procedure.steps import Step

Number = tuple[str, float | None, float]

_STEP_1 = [(54.3, 1.00), (54.2, 0.50), (48.0, 1.50), (47.8, 2.00), (47.5, 1.50)]  # SNR, and period in years
_STEP_2 = [(8.8, 1.0042), (8.4, 1.0019), (8.2, 1.0005), (8.1, 0.9976), (7.9, 2.0009)]
_STEP_3 = [(69.8, 1.00), (69.2, 1.00), (68.7, 1.00)]
_MARKED = {(0.4, 90): 67.9, (0.4, 270): 46.2, (0.79, 90): 65.5, (0.79, 270): 65.2}
_INTERVALS = {"period_days": (0.96, 1.00, 1.03), "inclination_deg": (86.12, 88.12, 89.47)}


def periodogram_numbers(test: PeriodogramTest) -> Iterator[Number]:
    yield "ls_flares_alone_peak", 0.13, test.flares_powers.max()
    yield "ls_walks_median_peak", 0.25, float(np.median(test.peaks[0]))
    yield "ls_walks_highest_peak", None, test.peaks[0].max()
    for height, peaks in zip(HEIGHTS[1:], test.peaks[1:], strict=True):
        yield f"ls_height_{height:g}_median_peak", None, float(np.median(peaks))
        yield f"ls_height_{height:g}_above_all_walks", 0, np.sum(peaks > test.peaks[0].max())


def run_numbers(run: Run) -> Iterator[Number]:
    """Those that change with the noise draw and the field."""
    mock, first, second, third = run.mock, run.steps.first, run.steps.second, run.steps.third
    yield "median_white_noise_mag", None, float(np.median(mock.data.err))
    yield "true_snr", 70.6, float(mock.snr())
    yield "true_snr_with_plain_means", 70.6, mock.snr_with_plain_means()
    orbits = np.round((mock.data.mjd - mock.binary.periapsis_mjd) / YEAR_DAYS)
    flares = mock.signal(mock.data.mjd) - mock.signal(mock.data.mjd, lensing=False)
    yield "epochs_above_half_a_flare", None, int(np.count_nonzero(flares > mock.flare_height_mag / 2))
    powers = np.sort([np.sum(mock.whitener.whiten(flares * (orbits == k)) ** 2) for k in np.unique(orbits)])
    yield "percent_of_power_in_two_flares", None, 100 * powers[-2:].sum() / powers.sum()
    yield "omega_slice_lowest_snr", 67, run.slices["omega_deg"].min()
    yield "eccentricity_slice_lowest_snr", None, run.slices["eccentricity"].min()
    for (eccentricity, omega), paper in _MARKED.items():
        ours = mock.snr(eccentricity=eccentricity, omega_deg=omega, inclination_deg=MARKED_INCLINATION_DEG)
        yield f"snr_at_e_{eccentricity}_omega_{omega}", paper, float(ours)
    yield "null_highest_snr", 25, first.null_snr.max()
    yield "step1_above_null", 536, first.above_null.sum()
    inclinations = first.bank.parameters["inclination_deg"][first.above_null]
    yield "step1_percent_above_85_deg", 86, 100 * np.sum(inclinations > 85) / max(len(inclinations), 1)
    yield from _ranks("step1", first, _STEP_1)
    yield "step2_null_highest_snr", None, second.null_snr.max()
    yield "step2_above_null", 5, second.above_null.sum()
    yield from _ranks("step2", second, _STEP_2)
    yield "step3_above_null", 5006, third.above_null.sum()
    yield from _ranks("step3", third, _STEP_3)
    yield "step3_rank1_inclination_deg", 88.97, third.binary().inclination_deg
    yield "step3_period_within_1_percent", 1, float(abs(third.binary().period_days / YEAR_DAYS - 1) < 0.01)
    yield "step3_share_of_true_snr", 0.989, third.snr.max() / float(mock.snr())
    yield "step3_effective_templates", None, third.effective_templates
    for name, paper_values in _INTERVALS.items():
        values = third.bank.parameters[name] / (YEAR_DAYS if name == "period_days" else 1)
        label = name.replace("days", "years")
        counted = np.percentile(values[third.above_null], [16, 50, 84]) if third.above_null.any() else [np.nan] * 3
        for way, found in (("weighted", third.percentiles(values)), ("unweighted", counted)):
            for percent, paper, value in zip((16, 50, 84), paper_values, found, strict=True):
                yield f"step3_{way}_{label}_p{percent}", paper, value


def discussion_numbers(mock: Mock, by_period: Floats, by_eccentricity: Floats, at_omega_40: Floats) -> Iterator[Number]:
    yield "flare_height_mag", 0.5, mock.flare_height_mag
    years = SLICES["period_days"] / YEAR_DAYS
    for multiple in (0.5, 1.5, 2, 2.5, 3):
        yield f"period_slice_peak_at_{multiple:g}_years", None, by_period[np.abs(years - multiple) < 0.02].max()
    low = years[by_period < 0.9 * by_period[np.abs(years - 1).argmin()]]
    yield "period_peak_width_percent_at_90", None, 100 * (low[low > 1].min() - low[low < 1].max())
    yield "fine_eccentricity_lowest_snr", None, by_eccentricity.min()
    middle = (by_eccentricity.min() + by_eccentricity.max()) / 2
    yield "fine_eccentricity_dips", None, np.sum(np.diff(np.sign(by_eccentricity - middle)) < 0)
    yield "omega_40_highest_snr", None, at_omega_40.max()
    yield "omega_40_lowest_snr", None, at_omega_40.min()


def top_templates(step: Step, mock: Mock, count: int = 5) -> list[dict[str, float]]:
    rows = []
    for rank in range(count):
        binary = step.binary(rank)
        rows.append({
            "rank": rank + 1,
            "snr": step.snr[step.ranking[rank]],
            "period_years": binary.period_days / YEAR_DAYS,
            "inclination_deg": binary.inclination_deg,
            "eccentricity": binary.eccentricity,
            "omega_deg": binary.omega_deg,
            "shift_days": (binary.periapsis_mjd - mock.binary.periapsis_mjd) % binary.period_days,
        })  # fmt: skip
    return rows


def _ranks(name: str, step: Step, paper: list[tuple[float, float]]) -> Iterator[Number]:
    for rank, (snr, years) in enumerate(paper):
        yield f"{name}_rank{rank + 1}_snr", snr, step.snr[step.ranking[rank]]
        yield f"{name}_rank{rank + 1}_period_years", years, step.binary(rank).period_days / YEAR_DAYS
