"""What the default search finds among ten million of Rubin's quasars: the README's headline figures.

    python benchmarks/survey.py --workers 2       # resumes if it is stopped; --size 3 is three times as large

Binaries and single quasars are drawn from the bundled population. Those that a search would notice are drawn more
often, and every figure is weighted to undo that. The errors are the sample's, at 68%; the population's are far larger.

A binary is detectable if its flares have an ideal signal-to-noise ratio of 10, and three orbits show one. It is caught
if it is a candidate, and `next_flare_mjd` lies within half a width (or a day) of a coming flare that is at least a
third as high as its neighbour. Purity is the share of all candidates that are caught binaries.
"""

import argparse
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import resuming

from broker_plugin.catalog.trials import period_is_right
from broker_plugin.lightcurve import YEAR_DAYS
from broker_plugin.search.chance import load_calibration
from broker_plugin.search.pipeline import search
from broker_plugin.search.settings import Settings
from broker_plugin.simulate.cadence import bundled_fields
from broker_plugin.simulate.draw import draw
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.sample import DETECTABLE_FLARES, DETECTABLE_SNR
from broker_plugin.simulate.truth import timing_facts

QUASARS = 1e7  # the number counts give 476 a square degree to i = 24.5, so this is about the whole survey
YEARS = 3, 5, 10
DRAWS = {"binary": 900, "unlensed": 200, "single": 3000}
BEST_WATCHED = 2000
OPTIONS = Options(field=[name for name in bundled_fields() if name.startswith("wfd")], oversample=True)


def searched(index, seed, kind, settings):
    """The other kinds are searched only at the end, so purity and the watch list are known only then."""
    mock = draw(seed, index, kind, OPTIONS)
    truth = mock.truth
    row = {name: getattr(truth, name) for name in ("kind", "weight", "magnitude", "lensing_snr", "flares_seen")}
    row |= {"index": index, "true_days": truth.period_days, "log_mass": truth.binary and truth.binary.log_mass}
    for years in YEARS if kind == "binary" else YEARS[-1:]:
        curve = mock.curve.until(mock.curve.mjd[0] + years * YEAR_DAYS)
        result = search(curve, settings)
        row[f"caught_{years}"] = False
        if kind == "binary" and result.is_candidate and result.next_flare_mjd is not None:
            facts = timing_facts(truth.binary, curve.mjd[0], curve.mjd[-1])
            heights, widths = np.array(facts["coming_heights_mag"]), np.array(facts["coming_widths_days"])
            tall = heights >= np.repeat(heights.reshape(-1, 2).max(axis=1), 2) / 3
            off_days = np.abs(np.array(facts["coming_flares_mjd"]) - result.next_flare_mjd)
            row[f"caught_{years}"] = bool((off_days < np.maximum(widths / 2, 1))[tall].any())
    row["period_is_right"] = bool(truth.binary and period_is_right(result, truth.binary, curve))
    names = "is_candidate", "is_watch", "p_binary", "watch_score", "promoted", "score", "fap", "explanation"
    return row | {name: getattr(result, name) for name in names}


def census(kind, size=20):
    """Without oversampling, each draw's weight is the whole kind's share, measured on thousands of orbits."""
    counts = [QUASARS * draw(1, k, kind, replace(OPTIONS, oversample=False)).truth.weight for k in range(size)]
    return f"{np.mean(counts):,.0f} ± {np.std(counts) / size**0.5:,.0f}"


def number(rows):
    return f"{rows.weight.sum():,.0f} ± {np.linalg.norm(rows.weight):,.0f} ({len(rows)} drawn)"


def share(rows, holds):
    if not len(rows):
        return "unknown"
    mean = np.average(holds[rows.index], weights=rows.weight)
    return f"{mean:.2f} ± {np.linalg.norm(rows.weight * (holds[rows.index] - mean)) / rows.weight.sum():.2f}"


def report(rows):
    lenses, caught = rows.kind == "binary", rows.caught_10.eq(True)
    binaries, listed = rows[lenses], rows[rows.is_candidate]
    loud = binaries[binaries.lensing_snr >= DETECTABLE_SNR]
    detectable = loud[loud.flares_seen >= DETECTABLE_FLARES]
    watched = rows[rows.is_watch & ~rows.is_candidate].sort_values(["p_binary", "watch_score"], ascending=False)
    best = watched.assign(weight=np.diff(np.minimum(watched.weight.cumsum(), BEST_WATCHED), prepend=0))
    missed = detectable[~caught[detectable.index]]
    figures = {
        "binaries that lens, with periods of 60 days to five years": census("binary"),
        "binaries that do not lens": census("unlensed"),
        "detectable after ten years": number(detectable),
        **{f"caught after {years} years": number(rows[rows[f"caught_{years}"].eq(True)]) for years in YEARS},
        "share of the detectable that are caught": share(detectable, caught),
        "of the rest: share not promoted": share(missed, ~rows.promoted),
        "of the rest: share that are candidates with a wrong forecast": share(missed, rows.is_candidate),
        "of the rest: share that are watched": share(missed, rows.is_watch),
        "share of candidate binaries whose period is right to 2%": share(
            listed[listed.kind == "binary"], rows.period_is_right
        ),
        "candidates": number(listed),
        "candidates that do not lens": number(listed[listed.kind == "unlensed"]),
        "candidates that are single": number(listed[listed.kind == "single"]),
        "purity": share(listed, caught),
        "share of two-flare binaries on either list": share(
            loud[loud.flares_seen == 2], rows.is_candidate | rows.is_watch
        ),
        "watched": number(watched),
        "watched binaries that lens": number(watched[watched.kind == "binary"]),
        f"share of the best {BEST_WATCHED:,} watched that lens": share(best[best.weight > 0], lenses),
    }
    print(f"| among {QUASARS:,.0f} quasars | |\n|---|---|")
    print("\n".join(f"| {name} | {value} |" for name, value in figures.items()))
    flarers = rows[(rows.kind == "single") & (rows.weight < rows.weight[rows.kind == "single"].median())]
    print(f"A single quasar that flares stands for about {flarers.weight.median():,.0f}, so one can move the purity.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=float, default=1, help=f"times {DRAWS}")
    parser.add_argument("--seed", type=int, default=3000)
    parser.add_argument("--calibration", default=Settings().calibration)
    parser.add_argument("--out", metavar="FILE.parquet", help="a row for each object")
    resuming.add_arguments(parser)
    args = parser.parse_args()
    settings, parts = Settings(calibration=args.calibration), []
    for seed, (kind, size) in enumerate(DRAWS.items(), len(DRAWS) * args.seed):
        key = seed, kind, OPTIONS, YEARS, load_calibration(args.calibration).name
        part = resuming.rows(
            partial(searched, seed=seed, kind=kind, settings=settings), round(size * args.size), args, key, 25
        )
        parts.append(part.assign(weight=part.weight * QUASARS / len(part)).dropna(axis=1, how="all"))
    rows = pd.concat(parts, ignore_index=True)
    rows = rows.reindex(columns=rows.columns.union(["p_binary", "watch_score"], sort=False))
    if args.out:
        rows.to_parquet(args.out)
    report(rows)


if __name__ == "__main__":
    main()
