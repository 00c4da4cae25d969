"""Measure the bundled calibration on simulated single quasars, or check how well it holds for other samplings.

    python benchmarks/calibrate.py --workers 2           # rewrites broker_plugin/search/calibration.json
    python benchmarks/calibrate.py --size 1000 --check   # other seeds, other samplings
    python benchmarks/calibrate.py --own                 # what `selflens calibrate` makes of small samples

The quasars are the survey's, with magnitudes from the number counts. Those that make the tail (bright ones, and those
with flares or a jet) are drawn more often and weighted, so that 120,000 of them reach 1e-5.
The run resumes if it is stopped.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import resuming

from broker_plugin.catalog.calibrate import calibrate as calibrate_catalogue
from broker_plugin.catalog.probes import probe_scores
from broker_plugin.io.atomic import replacing
from broker_plugin.io.provenance import run_record
from broker_plugin.search.background import LEVELS, Background, measure
from broker_plugin.search.chance import BUNDLED_PATH, load_calibration, search_record
from broker_plugin.search.pipeline import search
from broker_plugin.search.settings import BUNDLED_CALIBRATION, Settings
from broker_plugin.simulate.draw import draw
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.tables import curves_table
from broker_plugin.simulate.traits import GIVEN_SHARES

SEED = 1000
WANTED_DEPTH = 1e-5
# Two of Rubin's fourteen bundled fields are sparse. Half of the light curves come with each visit's depth and seeing.
SAMPLINGS = [{}] * 7 + [{"years": 5}, {"years": 3}, {"survey": "ztf"}]
MIX = [("single", Options(**how, conditions=known, oversample=True)) for known in (False, True) for how in SAMPLINGS]
SOURCE = "simulated single quasars, weighted: 70% with ten years of Rubin, and 10% each with five, three, and ZTF"
CHECKS = {
    "Rubin, ten years": ("single", Options(oversample=True)),
    "three years": ("single", Options(years=3, oversample=True)),
    "one year": ("single", Options(years=1, oversample=True)),
    "r alone": ("single", Options(bands="r", oversample=True)),
    "brightness of 19 mag": ("single", Options(magnitude=19, oversample=True)),
    "ZTF": ("single", Options(survey="ztf", oversample=True)),
    "ZTF, with depths": ("single", Options(survey="ztf", conditions=True, oversample=True)),
    **{kind: (kind, Options()) for kind in ("drw", "oscillator", "bad_nights", "host", "step", "blazar")},
}


def scored(index, seed, mix):
    mock = draw(seed, index, *mix[index % len(mix)])
    result = search(mock.curve)
    if result.status != "ok":
        return None
    row = {"index": index, "score": result.score, "vetoed": bool(result.vetoes), "weight": mock.truth.weight}
    return row | {"traits": " ".join(mock.truth.traits), "magnitude": mock.truth.magnitude}


def scores(args, seed, mix):
    return resuming.rows(partial(scored, seed=seed, mix=mix), args.size, args, key=(seed, mix))


def calibrate(args):
    rows = scores(args, SEED, MIX)
    background = Background().add(rows.score.to_numpy(), rows.weight.to_numpy())
    about = {"source": SOURCE, "seed": SEED, "search": search_record(Settings()), "probe_scores": probe_scores()}
    made = {name: value for name, value in run_record(None, None).items() if value}
    calibration = measure(BUNDLED_CALIBRATION, background, about | {"provenance": made}, bundled=None)
    with replacing(args.out) as temporary:
        temporary.write_text(calibration.text())

    depth = calibration.fap(calibration.measured_to_score)[0]
    print(
        f"{args.out}: {len(rows):,} scores, measured down to {depth:.2g}; the tail: {calibration.about['fitted_tail']}"
    )
    if depth > WANTED_DEPTH:
        print(f"that is short of {WANTED_DEPTH:g}: raise --size")
    print("| fap | score | fap_upper | scores above | worth | vetoed |", " | ".join(GIVEN_SHARES), "|")
    for fap in 10.0 ** np.arange(-1, -7, -1):
        score = calibration.score_at(fap)
        if len(above := rows[rows.score >= score]):
            shares = [
                np.average(own, weights=above.weight)
                for own in [above.vetoed, *map(above.traits.str.contains, GIVEN_SHARES)]
            ]
            worth = background.effective_counts[LEVELS.searchsorted(score)]
            line = f"| {fap:g} | {score:.1f} | {calibration.fap_upper(score):.2g} | {len(above)} | {worth:.0f} |"
            print(line, " | ".join(f"{share:.2f}" for share in shares), "|")
    print(rows.nlargest(12, "score").round(2).to_string(index=False))


def check(args):
    calibration, levels = load_calibration(BUNDLED_CALIBRATION), (0.1, 0.01, 0.001, Settings().fap_level)
    print("| single quasars | searched |", " | ".join(f"share under {level:g}" for level in levels), "| candidates |")
    for seed, (name, sampling) in enumerate(CHECKS.items(), 2000):
        rows = scores(args, seed, [sampling])
        under = [np.exp(calibration.log_faps(rows.score.to_numpy())) < level for level in levels]
        shares = [np.average(own, weights=rows.weight) for own in (*under, under[-1] & ~rows.vetoed)]
        print(f"| {name} | {len(rows)} |", " | ".join(f"{share:.2g}" for share in shares), "|", flush=True)


def own_fap(index, kinds):
    """The fap that `selflens calibrate` on 200 quasars gives to the bundled level."""
    curves = [
        draw(3000 + index, k, kinds[k % len(kinds)], Options(magnitude=20 if "blazar" in kinds else None))
        for k in range(200)
    ]
    score = load_calibration(BUNDLED_CALIBRATION).score_at(Settings().fap_level)
    found = calibrate_catalogue(curves_table(curves)).calibration
    return {"fap": found.fap(score)[0], "fap_upper": found.fap_upper(score), "left_out": found.about["n_left_out"]}


def small_samples(args):
    """The first should never be under a fifth of the level, and the second near the rate of fresh such quasars."""
    bundled, level, flaring = load_calibration(BUNDLED_CALIBRATION), Settings().fap_level, ("several_flares", "blazar")
    for name, kinds, size in (("ordinary", ("single",), 10), ("flaring", flaring, 1)):
        rows = resuming.rows(partial(own_fap, kinds=kinds), size, args, (kinds, bundled.name), 1, ("catalog/*.py",))
        print(f"200 {name} quasars, at the bundled {level:g}:\n{rows.to_string(float_format='{:.2g}'.format)}")
    mix = [(kind, Options(magnitude=20)) for kind in flaring]
    fresh = resuming.rows(partial(scored, seed=3100, mix=mix), 1000, args, key=mix)
    print(f"of 1,000 fresh flaring quasars, {(fresh.score >= bundled.score_at(level)).mean():.2g} reach that score")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=120_000)
    parser.add_argument("--out", type=Path, default=BUNDLED_PATH)
    parser.add_argument("--check", action="store_true")
    parser.add_argument("--own", action="store_true")
    resuming.add_arguments(parser)
    args = parser.parse_args()
    (check if args.check else small_samples if args.own else calibrate)(args)


if __name__ == "__main__":
    main()
