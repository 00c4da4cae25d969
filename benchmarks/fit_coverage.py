"""How often `fit`'s intervals hold the truth, on the simulator's relativistic binaries that are candidates.

    python benchmarks/fit_coverage.py [--size 50] [--log FILE]

With --log, each fit is saved as it ends, and a second run goes on from there.
"""

import argparse
import json
import os
import time
from itertools import count
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from broker_plugin.followup.fit import fit_curve
from broker_plugin.search.pipeline import search, warm_up
from broker_plugin.simulate.draw import draw

NAMES = ("period_days", "next_flare_mjd", "log_mass", "inclination_deg")


def measure(seed, index):
    mock = draw(seed, index, "binary")
    if not search(mock.curve).is_candidate:
        return None
    start = time.process_time()
    fit, truth = fit_curve(mock.curve), mock.truth
    row, binary = {name: fit.interval(name) for name in NAMES}, truth.binary
    coming = np.array(truth.coming_flares_mjd)
    main_mjd = coming[np.abs(coming - row["next_flare_mjd"]["median"]).argmin()]
    # The mean period runs from two orbits before the data to two after, and either hole's flares may be the main.
    reach_days = 2 * truth.period_days
    both = binary.conjunctions_between(mock.curve.mjd[0] - reach_days, mock.curve.mjd[-1] + reach_days)
    period_days = min((np.diff(mjd).mean() for mjd in both), key=lambda days: abs(days - truth.period_days))
    for name, value in zip(NAMES, (period_days, main_mjd, binary.log_mass, binary.inclination_deg), strict=True):
        row[name]["truth"] = float(value)
    return row | {"index": index, "seconds": time.process_time() - start, "effective_samples": fit.effective_samples}


def report(rows):
    print(f"{len(rows)} candidates, of {rows[-1]['index'] + 1} binaries drawn")
    for name in NAMES:
        held = [
            np.mean([r[name][f"low{p}"] <= r[name]["truth"] <= r[name][f"high{p}"] for r in rows]) for p in (68, 95)
        ]
        width = np.median([row[name]["high68"] - row[name]["low68"] for row in rows])
        print(
            f"{name:16} truth in the 68% interval: {held[0]:.0%}; in the 95%: {held[1]:.0%}; median width {width:.3g}"
        )
    print(f"median effective samples: {np.median([row['effective_samples'] for row in rows]):.0f}")
    seconds = [row["seconds"] for row in rows]
    print(f"CPU seconds a fit: median {np.median(seconds):.0f}, at most {max(seconds):.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=50)
    parser.add_argument("--seed", type=int, default=2030)
    parser.add_argument("--log", type=Path)
    args = parser.parse_args()
    warm_up()
    rows = [json.loads(line) for line in args.log.read_text().splitlines()] if args.log and args.log.exists() else []
    indices = count(rows[-1]["index"] + 1 if rows else 0)
    while len(rows) < args.size:
        if row := measure(args.seed, next(indices)):
            rows.append(row)
            if args.log:
                with args.log.open("a") as log:
                    print(json.dumps(row), file=log)
    report(rows[: args.size])


if __name__ == "__main__":
    main()
