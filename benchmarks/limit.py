"""Whether `inject`'s 95% upper limit lies above the truth, when a known share of quasars are binaries.

    python benchmarks/limit.py --workers 2        # resumes if it is stopped

Each trial draws a catalogue, makes each quasar a binary with a probability of --share, searches it, and runs
`inject` on a part of it.
The binaries are heavy and quick, so that a few hundred quasars give ten candidates. They point every way, and go into
the light before it is measured, where `inject` adds its own to measured light curves, with pulses and flicker too.

The limit should lie above the truth in 18 trials of 20, and its median within three times the truth.
"""

import argparse
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import resuming

from broker_plugin.api import search_table
from broker_plugin.catalog.inject import inject
from broker_plugin.io.results import from_frame, write_results
from broker_plugin.search.chance import load_calibration
from broker_plugin.simulate.binaries import lit_binary
from broker_plugin.simulate.draw import draw
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.orbits import Hosts, Ranges, Sampling, random_orbit
from broker_plugin.simulate.tables import curves_table

BINARIES = {"period_days": (150, 300), "log_mass": (8.3, 9.0), "flat": True}
QUASARS = Options(bands="gri", years=5, magnitude=19.5, field=["wfd036", "wfd090"])
HOSTS = 200  # of each catalogue get an injection; with 80, the error of the completeness loosens the limit by a third
SAMPLING = Sampling(span_days=5 * 365.25, n_visits=200, depth_mag=24)


def quasar(seed, index, share):
    rng, single = np.random.default_rng([seed, index, 99]), draw(seed, index, "single", QUASARS)
    if rng.random() >= share:
        return single
    # Both kinds' weights are their shares of all orientations, so picking by them gives an isotropic orbit.
    hosts, population = Hosts(i_mag=QUASARS.magnitude, redshift=single.truth.redshift), QUASARS.drawn_from
    both = [random_orbit(rng, population, hosts, Ranges(**BINARIES), SAMPLING, lenses) for lenses in (True, False)]
    lenses = rng.random() < both[0].weight / (both[0].weight + both[1].weight)
    binary = lit_binary(rng, population, both[not lenses], single.curve.mjd[0], QUASARS).binary
    return draw(seed, index, "binary" if lenses else "unlensed", replace(QUASARS, binary=binary))


def trial(index, seed, size, share):
    table = curves_table(quasar(seed + index, k, share) for k in range(size))
    with tempfile.TemporaryDirectory() as folder:
        write_results(from_frame(search_table(table)), results := Path(folder, "results.parquet"))
        hosts = table[table.object_id < table.object_id.min() + HOSTS]
        found = inject(hosts, seed=seed + index, results=results, **BINARIES).share
    names = "n_candidates", "completeness", "share", "share_upper_limit"
    return {name: getattr(found, name) for name in names}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--size", type=int, default=500, help="quasars in each")
    parser.add_argument("--share", type=float, default=0.3)
    parser.add_argument("--seed", type=int, default=4000)
    resuming.add_arguments(parser)
    args = parser.parse_args()
    make = partial(trial, seed=args.seed, size=args.size, share=args.share)
    key = make.keywords, BINARIES, QUASARS, HOSTS, load_calibration("bundled").name
    rows = resuming.rows(make, args.trials, args, key, block=1, more_sources=("catalog/*.py",))
    print(rows.to_string(float_format="{:.3g}".format))
    over = rows.share_upper_limit.astype(float) / args.share
    many = over[rows.n_candidates >= 10]
    print(f"the limit lies above the truth, {args.share:g}, in {(over > 1).sum()} of {len(rows)}")
    print(f"in the {len(many)} with ten candidates or more, its median is {many.median():.2f} times the truth")


if __name__ == "__main__":
    main()
