"""How far rounding moves the scores and the verdicts of detectable binaries.

    python benchmarks/stability.py [--curves FILE]

Each is searched three times: as it is; with 1e-6 mag of added noise and another zero of time; and with the kernels
compiled for a generic processor. A score has *moved* if it changed by more than both 1 and 10%.
"""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
from search import detectable

from broker_plugin.api import read_curves
from broker_plugin.lightcurve import MAG_PER_EFOLD

NOISE_MAG, SHIFT_DAYS, LOUD_SCORE = 1e-6, -12_345.678, 10
SEARCH = """
import pickle, sys
from broker_plugin.search.pipeline import search
results = map(search, pickle.load(sys.stdin.buffer))
pickle.dump([(result.score, result.is_candidate) for result in results], sys.stdout.buffer)
"""


def searched(curves, **environment):
    """Scores and verdicts. It takes another process to compile for another processor."""
    words = [sys.executable, "-c", SEARCH]
    answer = subprocess.check_output(words, input=pickle.dumps(curves), env=os.environ | environment)
    return np.array(pickle.loads(answer), dtype=float).T


def jostled(curve, rng):
    flux = curve.flux * (1 + NOISE_MAG / MAG_PER_EFOLD * rng.standard_normal(len(curve)))
    return replace(curve, mjd=curve.mjd + SHIFT_DAYS, flux=flux)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=120)
    parser.add_argument("--curves", type=Path, help="binaries to use, in place of simulated ones")
    args = parser.parse_args()
    given = read_curves(args.curves) if args.curves else (mock.curve for mock in detectable(17))
    curves, rng = list(islice(given, args.size)), np.random.default_rng(0)
    score, is_candidate = searched(curves)
    with tempfile.TemporaryDirectory() as folder:
        others = {
            "noise and another zero of time": searched([jostled(curve, rng) for curve in curves]),
            "a generic processor": searched(curves, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=folder),
        }
    print(f"| {len(curves)} binaries, with | median change | moved | flipped | flipped, over {LOUD_SCORE} |")
    for name, (other_score, other_is_candidate) in others.items():
        change, flipped = np.abs(other_score - score), other_is_candidate != is_candidate
        moved, loud = change > np.maximum(1, 0.1 * np.abs(score)), np.maximum(score, other_score) > LOUD_SCORE
        print(f"| {name} | {np.median(change):.1g} | {moved.sum()} | {flipped.sum()} | {(flipped & loud).sum()} |")


if __name__ == "__main__":
    main()
