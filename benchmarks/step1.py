"""The paper's Step 1 against its formula written directly: SciPy interpolation, a dense inverse, a shift a day."""

import argparse
import os
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.interpolate import interp1d

from broker_plugin.model.bank import load_bank
from broker_plugin.paper.procedure.band import band_of, rows_in_filter
from broker_plugin.paper.procedure.matched_filter import best_shifts
from broker_plugin.paper.procedure.noise import WalkNoise, Whitener
from broker_plugin.paper.procedure.template_kernels import PERIOD
from broker_plugin.paper.procedure.templates import templates_for
from broker_plugin.simulate.draw import fiducial


def direct(days, shape, mjd, value, inverse, period_days):
    template, best = interp1d(days, shape), -np.inf
    for shift in np.arange(0, period_days, 1.0):
        s = template(mjd + shift)
        s -= s.mean()
        best = max(best, s @ inverse @ value / np.sqrt(s @ inverse @ s))
    return best


def timed(function):
    start = time.process_time()
    return function(), time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, default=64, help="templates to time the direct formula on")
    sample = parser.parse_args().sample
    curve, bank = fiducial(1).curve, load_bank("paper")
    data, templates = band_of(curve, rows_in_filter(curve, "r")), templates_for(bank.priors.eccentricities)
    rows, whitener = templates.rows(**bank.parameters), Whitener(data, WalkNoise(0.1, 300))
    best_shifts(templates, rows[:10], whitener)
    runs = [timed(lambda: best_shifts(templates, rows, whitener)[0]) for _ in range(5)]
    ours, ours_s = runs[0][0], np.mean([seconds for _, seconds in runs])

    mjd, centred = data.mjd - data.mjd[0], data.value - data.value.mean()
    inverse = np.linalg.inv(0.1**2 * np.exp(-np.abs(mjd[:, None] - mjd) / 300) + np.diag(data.err**2))
    days, periods = np.arange(0, mjd[-1] + 1830, 0.25), rows[:sample, PERIOD]
    orbits = zip(templates.shapes(rows[:sample], 8192, data.wavelength_angstrom), periods, strict=True)
    shapes = [(np.interp(days / p, np.arange(8192) / 8192, shape, period=1), p) for shape, p in orbits]
    theirs, theirs_s = timed(lambda: [direct(days, shape, mjd, centred, inverse, p) for shape, p in shapes])
    theirs_s *= rows[:, PERIOD].sum() / periods.sum()
    print(f"{len(rows)} templates, {len(mjd)} epochs; the direct formula takes {theirs_s:.0f} s")
    print(f"Step 1: {ours_s:.3f} s, ratio {theirs_s / ours_s:.0f}")
    difference = np.median(np.abs(ours[:sample] / theirs - 1))
    print(f"median difference from the direct formula, which subtracts plain means: {difference:.2%}")


if __name__ == "__main__":
    main()
