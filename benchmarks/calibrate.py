"""Score simulated single quasars: the table in search/chance.py, and how well `fap` holds for other samplings.

    python benchmarks/calibrate.py --size 51500 --work DIR               # the table
    python benchmarks/calibrate.py --size 1000 --work DIR --check        # other seeds, other samplings

Scores are kept in DIR a block at a time, so a run resumes, and several can share the work.
"""

import argparse
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from broker_plugin.search.chance import false_alarm_probability
from broker_plugin.search.pipeline import search
from broker_plugin.simulate.draw import draw
from broker_plugin.simulate.options import Options

BLOCK = 500
LEVELS = (0.99, 0.9, 0.7, 0.5, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001, 0.0003, 0.0001)
CHECKS = {
    "ten years": ("single", Options()),
    "three years": ("single", Options(years=3)),
    "one year": ("single", Options(years=1)),
    "r alone": ("single", Options(bands="r")),
    "pure DRW": ("drw", Options()),
    "all with outliers": ("outliers", Options()),
    "oscillator noise": ("oscillator", Options()),
}


def scores(work, name, seed, size, kind, options):
    """The score of each object that could be searched, and whether it has no veto."""
    for first in range(0, size, BLOCK):
        path = work / f"{name}-{seed}-{first}.npy"
        if not path.exists():
            results = (search(draw(seed, index, kind, options).curve) for index in range(first, first + BLOCK))
            partial = path.with_suffix(f".{os.getpid()}.npy")
            np.save(partial, np.reshape([(r.score, not r.vetoes) for r in results if r.status == "ok"], (-1, 2)))
            partial.replace(path)
    return np.vstack([np.load(work / f"{name}-{seed}-{first}.npy") for first in range(0, size, BLOCK)]).T


def table(score):
    print(f"{len(score)} single quasars")
    for level in LEVELS:
        if level * len(score) >= 8:
            print(f"({np.quantile(score, 1 - level):.2f}, {level}),")
    for level in (0.003, 0.001, 0.0003):
        edge = np.quantile(score, 1 - level)
        print(f"above the {level} level, the share falls by e every {(score[score > edge] - edge).mean():.2f}")
    print("loudest:", np.sort(score)[::-1][:12].round(1))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=51_500)
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--check", action="store_true")
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    if not args.check:
        return table(scores(args.work, "table", 1000, args.size, "single", Options())[0])
    print("| single quasars | searched | fap < 0.1 | < 0.01 | < 0.001 | candidates |")
    for seed, (name, (kind, options)) in enumerate(CHECKS.items(), 2000):
        score, unvetoed = scores(args.work, "check", seed, args.size, kind, options)
        fap = np.array([false_alarm_probability(each)[0] for each in score])
        shares = " | ".join(f"{(fap < level).mean():.4f}" for level in (0.1, 0.01, 0.001))
        print(f"| {name} | {len(fap)} | {shares} | {int(unvetoed[fap < 1e-4].sum())} |", flush=True)


if __name__ == "__main__":
    main()
