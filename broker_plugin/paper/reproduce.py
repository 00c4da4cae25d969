"""Run every experiment, and write the tables and figures."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from broker_plugin.csv_files import write_csv
from broker_plugin.io.atomic import replacing
from broker_plugin.model.accretion import ECCENTRICITIES
from broker_plugin.paper import numbers, signal_figures, step_figures
from broker_plugin.paper.conventions import compare_conventions
from broker_plugin.paper.experiments import FINE_ECCENTRICITIES, SLICES, Run, Size, run_steps
from broker_plugin.paper.mock import observe
from broker_plugin.paper.periodograms import PeriodogramTest, run_periodogram_test
from broker_plugin.report.style import house_style
from broker_plugin.simulate.cadence import bundled_fields


def n_stages(size: Size) -> int:
    return size.draws + size.fields + 2


def reproduce(
    folder: Path, size: Size, wavelength_angstrom: float, seed: int, advance: Callable[[], object]
) -> list[numbers.Number]:
    def run(draw: int, **where: Any) -> Run:
        done = run_steps(observe(draw, wavelength_angstrom=wavelength_angstrom, **where), size)
        advance()
        return done

    draws = [run(seed + k) for k in range(size.draws)]
    wide_fields = [name for name in bundled_fields() if name.startswith("wfd")][: size.fields]
    fields = [run(seed, field=name) for name in wide_fields]
    main, mock = draws[0], draws[0].mock
    test = run_periodogram_test(mock, size.periodogram_walks, size.periodogram_times, np.random.default_rng([seed, 2]))
    advance()
    slices = main.slices | {"period_days": mock.snr(period_days=SLICES["period_days"])}
    by_eccentricity = mock.snr(eccentricity=FINE_ECCENTRICITIES)
    at_omega_40 = observe(seed, wavelength_angstrom=wavelength_angstrom, omega_deg=40).snr(eccentricity=ECCENTRICITIES)

    found = [
        *numbers.periodogram_numbers(test),
        *numbers.run_numbers(main),
        *numbers.discussion_numbers(mock, slices["period_days"], by_eccentricity, at_omega_40),
    ]
    _write(folder / "numbers.csv", [dict(zip(("quantity", "paper", "ours"), row, strict=True)) for row in found])
    _write(folder / "spread.csv", _spread({"draws": draws, "fields": fields}))
    _write(folder / "redshift_conventions.csv", compare_conventions(seed))
    for number, step in enumerate((main.steps.first, main.steps.second, main.steps.third), 1):
        _write(folder / f"step{number}_top.csv", numbers.top_templates(step, mock))
    with house_style(), rc_context({"text.parse_math": True}):  # for the logarithmic axes
        checks = signal_figures.eccentricity_checks(by_eccentricity, slices["eccentricity"], at_omega_40)
        extra = {"snr_slices": signal_figures.snr_slices(mock, slices), "eccentricity_checks": checks}
        for name, figure in (*extra.items(), *_figures(draws, test)):
            figure.savefig(folder / f"{name}.png", dpi=110)
    advance()
    return found


def _figures(draws: list[Run], test: PeriodogramTest) -> Iterator[tuple[str, Figure]]:
    main, mock, steps = draws[0], draws[0].mock, draws[0].steps
    yield "model_examples", signal_figures.model_examples(mock)
    yield "periodogram_peaks", signal_figures.periodogram_peaks(test)
    yield "periodogram_examples", signal_figures.periodogram_examples(test)
    yield "flare_spectrum", signal_figures.flare_spectrum(test)
    yield "light_curve", signal_figures.light_curve(main)
    yield "snr_surfaces", signal_figures.snr_surfaces(mock)
    yield "null", step_figures.null_histogram(main)
    yield "step1_histograms", step_figures.step_histograms(steps.first, mock)
    yield "step1_templates", step_figures.best_templates(steps.first, mock, 5)
    yield "step2_histograms", step_figures.step_histograms(steps.second, mock, whole_bank=True)
    yield "step3_histograms", step_figures.step_histograms(steps.third, mock)
    yield "step3_templates", step_figures.best_templates(steps.third, mock, 3)
    yield "step3_corner", step_figures.corner(steps.third)
    yield "other_draws", step_figures.other_draws(draws)


def _spread(groups: dict[str, list[Run]]) -> list[dict[str, Any]]:
    rows: dict[str, dict[str, Any]] = {}
    for name, runs in groups.items():
        for same in zip(*map(numbers.run_numbers, runs), strict=True):
            (quantity, paper, _), values = same[0], [ours for *_, ours in same]
            row = rows.setdefault(quantity, {"quantity": quantity, "paper": paper})
            row |= {
                f"{name}_{way.__name__[3:]}": way(values) for way in (np.nanmin, np.nanmedian, np.nanmean, np.nanmax)
            }
    return list(rows.values())


def _write(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    with replacing(path) as temporary:
        write_csv(temporary, rows[0], (row.values() for row in rows), digits=5)
