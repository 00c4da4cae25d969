"""How often `fit`'s intervals hold the truth, on the simulator's binaries that the search calls candidates.

    python benchmarks/fit_coverage.py [--size 50] [--log FILE]

With --log, each fit is saved as it ends, and a second run goes on from there.
"""

import argparse
import json
import time
from itertools import count
from pathlib import Path

import numpy as np

from broker_plugin.followup.fit import fit_analysis
from broker_plugin.followup.options import FitOptions
from broker_plugin.search.pipeline import analyse
from broker_plugin.search.settings import Settings
from broker_plugin.simulate.draw import draw
from broker_plugin.simulate.options import Options

NAMES = ("period_days", "inclination_deg", "log_mass")


def measure(args, index):
    mock = draw(args.seed, index, "binary", Options(finite_source=args.finite_source))
    analysis = analyse(mock.curve)
    if not analysis.result.is_candidate:
        return None
    options = FitOptions(finite_source=args.finite_source, min_light_share=args.min_light_share, both_evidences=False)
    start = time.process_time()
    fit = fit_analysis(analysis, options, Settings(), lambda steps: None)
    row = {name: fit.interval(name) | {"truth": getattr(mock.truth.binary, name)} for name in NAMES}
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
    periods = [row["period_days"] for row in rows]
    print(f"median 95% period interval: {np.median([(p['high95'] - p['low95']) / p['truth'] for p in periods]):.3%}")
    print(f"at a wrong period (counted above): {sum(abs(p['median'] / p['truth'] - 1) > 0.05 for p in periods)}")
    print(f"median effective samples: {np.median([row['effective_samples'] for row in rows]):.0f}")
    print(f"CPU seconds a fit, under one noise model: at most {max(row['seconds'] for row in rows):.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=50)
    parser.add_argument("--seed", type=int, default=2029, help="the fit was developed on 7, 2027 and 2028")
    parser.add_argument("--finite-source", action="store_true", help="in the simulation and the fit")
    parser.add_argument("--min-light-share", type=float, default=FitOptions.min_light_share, help="the mocks' is 0.3")
    parser.add_argument("--log", type=Path)
    args = parser.parse_args()
    rows = [json.loads(line) for line in args.log.read_text().splitlines()] if args.log and args.log.exists() else []
    indices = count(rows[-1]["index"] + 1 if rows else 0)
    while len(rows) < args.size:
        if row := measure(args, next(indices)):
            rows.append(row)
            if args.log:
                with args.log.open("a") as log:
                    print(json.dumps(row), file=log)
    report(rows[: args.size])


if __name__ == "__main__":
    main()
