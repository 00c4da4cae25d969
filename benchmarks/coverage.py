"""How often each interval that we report holds the truth, for binaries of the population that become candidates.

    python benchmarks/coverage.py --workers 2          # resumes if it is stopped
    python benchmarks/coverage.py --fitted 0           # the search alone, which is far quicker

A 68% interval should hold the truth for 55 to 85% of them, and a 95% interval for 88% or more. The search reports only
68% intervals, so its 95% ones are taken from its posterior samples. No redshift is given to either.

The same population is also drawn without precession. At most 5% of those should get a measured advance.
"""

import argparse
from dataclasses import fields
from functools import partial

import numpy as np
import pandas as pd
import resuming

from broker_plugin.followup.fit import fit_curve
from broker_plugin.followup.record import PARAMETERS
from broker_plugin.model.orbit import MEAN_PERIOD_MARGIN_ORBITS, unwrapped_deg
from broker_plugin.search.chance import load_calibration
from broker_plugin.search.pipeline import analyse
from broker_plugin.search.result import Result
from broker_plugin.simulate.draw import draw
from broker_plugin.simulate.options import Options

# Among detectable binaries this favours none by much, so the candidates follow the search's own prior.
OVERSAMPLE = 1.3
LOWS = [each.name for each in fields(Result) if "_low" in each.name]
ERRORS = {"period_days": "period_err_days", "next_flare_mjd": "next_flare_err_days", "omega_deg": "omega_err_deg"}
SAMPLED_AS = {"period_days": "flare_period_days", "radial_period_days": "period_days"}
TARGETS = {68: (0.55, 0.85), 95: (0.88, 1)}


def truths(mock):
    """Each quantity's true values. Where there are several, an interval may hold any."""
    binary, mjd = mock.truth.binary, mock.curve.mjd
    names = "eccentricity", "inclination_deg", "log_mass", "mass_ratio", "redshift", "eddington_ratio", "light_share"
    true = {name: [getattr(binary, name)] for name in (*names, "advance_deg_per_orbit", "years_to_merger")}
    true |= {"radial_period_days": [binary.period_days], "log_mass_from_advance": true["log_mass"]}
    true |= {"log_mass_from_width": true["log_mass"], "next_flare_mjd": list(mock.truth.coming_flares_mjd)}
    # Either hole's flares may be the main ones.
    reach_days = MEAN_PERIOD_MARGIN_ORBITS * binary.period_days
    both = binary.conjunctions_between(mjd[0] - reach_days, mjd[-1] + reach_days)
    true["period_days"] = [np.diff(own).mean() for own in both]
    return true


def true_omegas_deg(binary, samples):
    """At the periapsis that the samples refer to. Exchanging the holes' names turns it by 180 degrees."""
    mjd = np.median(samples["periapsis_mjd"], keepdims=True)
    return np.degrees(np.ravel(binary.elements(mjd[0], mjd[0])(mjd).omega)[0]) + 180 * np.arange(-40, 41)


def search_intervals(result, samples):
    for low in LOWS:
        if getattr(result, low) is not None:
            yield low.replace("_low", ""), 68, getattr(result, low), getattr(result, low.replace("_low", "_high"))
    for name, error in ERRORS.items():
        if getattr(result, error) is not None:
            yield (
                name,
                68,
                getattr(result, name) - getattr(result, error),
                getattr(result, name) + getattr(result, error),
            )
    for name in (*(low.replace("_low", "") for low in LOWS), *ERRORS):
        if (values := samples.get(SAMPLED_AS.get(name, name))) is not None:
            yield name, 95, *np.percentile(unwrapped_deg(values) if name == "omega_deg" else values, [2.5, 97.5])
        elif name in ERRORS and (error := getattr(result, ERRORS[name])) is not None:
            yield name, 95, getattr(result, name) - 1.96 * error, getattr(result, name) + 1.96 * error


def fit_intervals(fit):
    for name in PARAMETERS:
        interval = fit.interval(name)
        if interval.get("low95") is not None and interval["low95"] != interval["high95"]:  # else it is not fitted
            yield from ((name, level, interval[f"low{level}"], interval[f"high{level}"]) for level in TARGETS)


def held(intervals, mock, samples):
    true = truths(mock) | {"omega_deg": true_omegas_deg(mock.truth.binary, samples)}
    found = {}
    for name, level, low, high in intervals:
        nearest = min(true[name], key=lambda value: abs(value - (low + high) / 2))
        found[f"{name} {level}"] = -1 if nearest < low else 1 if nearest > high else 0
    return found


def measured(index, seed, relativistic, fitted):
    mock = draw(seed, index, "binary", Options(oversample=OVERSAMPLE, relativistic=relativistic))
    analysis = analyse(mock.curve)
    result = analysis.result
    if not result.is_candidate:
        return None
    if fitted:
        fit = fit_curve(mock.curve)
        return {"index": index} | held(fit_intervals(fit), mock, fit.samples)
    row = {"index": index, "advance": bool(result.advance_is_measured and (result.advance_low_deg_per_orbit or 0) > 0)}
    samples = analysis.evidence.samples
    return row | (held(search_intervals(result, samples), mock, samples) if relativistic else {})


def table(name, rows):
    print(f"\n{name}: {len(rows)} candidates\n| quantity | reported | in 68% | in 95% | truth under, over the 68% |")
    print("|---|---|---|---|---|")
    for quantity in dict.fromkeys(column.split()[0] for column in rows if " " in column):
        places = {level: rows.get(f"{quantity} {level}", pd.Series(dtype=float)).dropna() for level in TARGETS}
        cells = []
        for level, (least, most) in TARGETS.items():
            share = (places[level] == 0).mean()
            cells.append("" if np.isnan(share) else f"{share:.2f}" + " (missed)" * (not least <= share <= most))
        sides = f"{(places[68] < 0).mean():.2f}, {(places[68] > 0).mean():.2f}"
        print(f"| {quantity} | {len(places[68])} | {' | '.join(cells)} | {sides} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=500, help="binaries to search; about a quarter are candidates")
    parser.add_argument("--fitted", type=int, default=200, help="of those, fit the candidates among the first so many")
    parser.add_argument("--still", type=int, default=300, help="binaries to search that do not precess")
    parser.add_argument("--seed", type=int, default=2030)
    resuming.add_arguments(parser)
    args = parser.parse_args()

    def run(size, relativistic, fitted):
        key = args.seed, OVERSAMPLE, relativistic, fitted, load_calibration("bundled").name
        make = partial(measured, seed=args.seed, relativistic=relativistic, fitted=fitted)
        return resuming.rows(make, size, args, key, 5 if fitted else 25, ("followup/*.py",) * fitted)

    searched, still = run(args.size, True, False), run(args.still, False, False)
    table("the search", searched)
    for name, rows in (("that precess", searched), ("that do not", still)):
        if len(rows):
            print(f"a measured advance that excludes zero: {rows.advance.mean():.2f} of {len(rows)} candidates {name}")
    if args.fitted:
        table("fit", run(args.fitted, True, True))


if __name__ == "__main__":
    main()
