"""How `check` does: search seven years of detectable binaries, and check each candidate on the last three.

    python benchmarks/check.py --size 150                            # the simulator's binaries
    python benchmarks/check.py --curves c.parquet --truth t.parquet  # others, whose truth has `conjunctions_mjd`
    python benchmarks/check.py --real quasars.parquet                # made-up forecasts for real quasars' last year

Each candidate is checked twice: on its own last three years, and on those of a single quasar of about its brightness,
scaled in each band to join on. A forecast is right if a true conjunction lies within three errors of each flare.
"""

import argparse
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
from tqdm import tqdm

from broker_plugin.api import read_curves
from broker_plugin.lightcurve import YEAR_DAYS, LightCurve
from broker_plugin.search.check import judge
from broker_plugin.search.pipeline import search
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings
from broker_plugin.simulate.sample import DETECTABLE_FLARES, DETECTABLE_SNR, Census, sample

SINGLES, NEAREST_SINGLES, STAND_INS = 300, 20, 3  # each candidate meets three of the 20 nearest it in brightness
JOINING_EPOCHS = 10


def simulated(size, seed):
    """The binaries' light curves, each one's conjunctions, and the single quasars' light curves."""
    census = Census(binaries=size, singles=SINGLES, min_lensing_snr=DETECTABLE_SNR, min_flares_seen=DETECTABLE_FLARES)
    mocks = list(sample(seed, census))
    binaries = [mock for mock in mocks if mock.truth.binary]
    times = [m.truth.binary.conjunctions_between(m.curve.mjd[0], m.curve.mjd[-1] + 2000) for m in binaries]
    singles = [mock.curve for mock in mocks if not mock.truth.binary]
    return [mock.curve for mock in binaries], list(map(np.concatenate, times)), singles


def from_files(curves, truth, size):
    truth = pd.read_parquet(truth).set_index("object_id")
    is_detectable = (truth["lensing_snr"] >= DETECTABLE_SNR) & (truth["flares_seen"] >= DETECTABLE_FLARES)
    binaries = list(read_curves(curves, only=truth.index[is_detectable][:size]))
    singles = list(read_curves(curves, only=truth.index[truth["period_days"].isna()][:SINGLES]))
    return binaries, [np.array(truth["conjunctions_mjd"][curve.object_id]) for curve in binaries], singles


def spliced(curve, single, mjd):
    before, after = curve.until(mjd), single.take(single.mjd > mjd)
    scale = np.ones(len(after))
    for band in after.bands:
        ends = [own.flux[own.band == band][-JOINING_EPOCHS:] for own in (before, single.until(mjd))]
        if all(map(len, ends)):
            scale[after.band == band] = np.median(ends[0]) / np.median(ends[1])
    return LightCurve.from_columns(
        curve.object_id, np.r_[before.mjd, after.mjd], np.r_[before.band, after.band],
        flux=np.r_[before.flux, scale * after.flux], flux_err=np.r_[before.flux_err, scale * after.flux_err],
    )  # fmt: skip


def shares(name, outcomes):
    counts = pd.Series(outcomes, dtype=str).value_counts().reindex(["confirmed", "refuted", "open"], fill_value=0)
    print(f"{name}: {len(outcomes)};", ", ".join(f"{n / max(len(outcomes), 1):.1%} {x}" for x, n in counts.items()))


def of_binaries(binaries, conjunctions, singles, rng):
    until_mjd = min(curve.mjd[0] for curve in binaries + singles) + 7 * YEAR_DAYS
    levels = np.array([np.median(single.flux) for single in singles])
    own, right, replaced = [], [], []
    for curve, true_mjd in zip(tqdm(binaries, disable=None), conjunctions, strict=True):
        if (result := search(curve, Settings(until_mjd=until_mjd))).is_candidate:
            judgement = judge(result, curve)
            own.append(judgement.outcome)
            if all(np.abs(true_mjd - j.flare.mjd).min() <= 3 * j.flare.err_days for j in judgement.flares):
                right.append(judgement.outcome)
            nearest = np.argsort(np.abs(levels - np.median(curve.flux)))[:NEAREST_SINGLES]
            stand_ins = rng.choice(nearest, STAND_INS, replace=False)
            replaced += [judge(result, spliced(curve, singles[k], until_mjd)).outcome for k in stand_ins]
    shares(f"candidates, of {len(binaries)} binaries", own)
    shares("those whose forecasts were right", right)
    shares("checks on a single quasar's last years", replaced)


def of_real_quasars(path, rng):
    """No forecast is true, so the share under each `chance` must not exceed it."""
    judgements = []
    for curve in tqdm(read_curves(path), disable=None):
        period_days, made_mjd = np.exp(rng.uniform(np.log(100), np.log(600))), curve.mjd[-1] - YEAR_DAYS
        result = Result(
            object_id=curve.object_id, status="ok", is_candidate=True, last_mjd=made_mjd, period_days=period_days,
            next_flare_mjd=made_mjd + rng.uniform(0, min(period_days, YEAR_DAYS)),
            next_flare_err_days=period_days / 200,
            flare_width_days=period_days / 30, flare_height_mag=np.exp(rng.uniform(np.log(0.05), np.log(0.5))),
        )  # fmt: skip
        judgements.append(judge(result, curve))
    shares("made-up forecasts", [judgement.outcome for judgement in judgements])
    for level in (0.2, 0.05, 0.01):
        print(f"chance under {level}: {np.mean([judgement.chance < level for judgement in judgements]):.2%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=150, help="detectable binaries")
    parser.add_argument("--seed", type=int, default=1)
    for name in ("curves", "truth", "real"):
        parser.add_argument(f"--{name}", metavar="FILE")
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    if args.real:
        of_real_quasars(args.real, rng)
    else:
        of_binaries(
            *(from_files(args.curves, args.truth, args.size) if args.curves else simulated(args.size, args.seed)), rng
        )


if __name__ == "__main__":
    main()
