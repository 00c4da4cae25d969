"""The catalogue commands from file to file: their start, their overhead, their growth, and a second worker.

    python benchmarks/catalog.py [--size 10000] [--years 10] [--only start overhead growth ...] [--no-search]

The catalogue repeats 500 of the simulator's single quasars, on wide-fast-deep fields (80 epochs a year), under new
ids, so that every size holds the same mix. `growth` compares --size objects with ten times as many, sorted by object
and by time. With --no-search every object is read, cleaned and written but has "too few epochs": the pipes alone.
`workers` also runs two one-worker commands at once: cores that share a cache or a physical core set the ceiling.

`calibrate`, `inject` and `join` measure those commands' growth in the same way, on the first year of each light curve.
A search costs the same for every object and would hide the rest, so it is replaced by one that takes no time.
benchmarks/followup.py times the ranking.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from broker_plugin import read_curves
from broker_plugin.search.pipeline import search, warm_up
from broker_plugin.simulate.cadence import bundled_fields
from broker_plugin.simulate.draw import draw
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.tables import curves_table

N_DISTINCT = 500
GROUP_ROWS = 1_000_000
NO_SEARCH = ("--min-epochs", "1000000")
# The child reads its own high-water mark: the one in wait4's answer can be the parent's, from before the exec.
COMMAND = """
import re, sys
from broker_plugin.cli.main import main
status = main(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
sys.exit(status)
"""
STAND_INS = """
import random
from broker_plugin.catalog import trials
from broker_plugin.search import pipeline
from broker_plugin.search.result import Result
pipeline.search = lambda curve, settings: Result(object_id=curve.object_id, status="ok", score=random.gauss(-6, 2))
real, first = trials.Injections._trial, []
trials.Injections._trial = lambda *given: first or first.extend(real(*given)) or first
"""


@dataclass
class Cost:
    seconds: float
    cpu_seconds: float
    megabytes: float


def run(path, out, *flags, name="search", before=""):
    paths = path if isinstance(path, list) else [path]
    command = [sys.executable, "-c", before + COMMAND, name, *paths, "--out", out, "--no-progress", *flags]
    times, start = os.times(), time.perf_counter()
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    cpu_seconds = sum(os.times()[2:4]) - sum(times[2:4])
    return Cost(time.perf_counter() - start, cpu_seconds, int(said.split()[-1]) / 1024)


def write(path, rows, n_objects, by_time=False, placed=False):
    """`rows` holds objects 0 to n - 1. Copy k of object j has the id k * n + j."""
    n = rows["object_id"].nunique()
    copies = np.arange(max(1, n_objects // n))
    rows = rows.assign(ra=0.0, dec=0.0) if placed else rows
    table = pa.Table.from_pandas(rows.sort_values("mjd") if by_time else rows, preserve_index=False)
    with pq.ParquetWriter(path, table.schema) as writer:
        for start in range(0, len(table) * len(copies), GROUP_ROWS):
            place = np.arange(start, min(start + GROUP_ROWS, len(table) * len(copies)))
            row, copy = np.divmod(place, len(copies)) if by_time else np.divmod(place, len(table))[::-1]
            group = table.take(row)
            ids = group["object_id"].to_numpy() + copy * n
            places = {"ra": ids % 3000 / 10, "dec": ids // 3000 / 100} if placed else {}
            for name, column in ({"object_id": ids} | places).items():
                group = group.set_column(group.column_names.index(name), name, pa.array(column))
            writer.write_table(group)
    return path


def start(folder, rows, args):
    curve = next(curve for curve in read_curves(rows) if not search(curve).promoted)
    rows[rows["object_id"] == curve.object_id].to_csv(folder / "one.csv", index=False)
    costs = [run(folder / "one.csv", folder / "results.csv") for _ in range(4)][1:]
    best = min(costs, key=lambda cost: cost.seconds)
    print(f"start: one ordinary quasar, CSV to CSV, takes {best.seconds:.2f} s ({best.cpu_seconds:.2f} s of CPU)")


def overhead(folder, rows, args):
    curves = list(read_curves(rows))
    begun = time.process_time()
    for curve in curves:
        search(curve)
    search_ms = 1e3 * (time.process_time() - begun) / len(curves)
    small, large = (
        run(write(folder / "curves.parquet", rows, n), folder / "results.parquet", *NO_SEARCH).cpu_seconds
        for n in (len(curves), len(curves) + args.size)
    )
    pipes_ms = 1e3 * (large - small) / args.size
    print(f"overhead: {pipes_ms:.2f} ms an object, {pipes_ms / search_ms:.1%} of the search's {search_ms:.2f} ms")


def growth(folder, rows, args):
    for by_time in (False, True):
        small, large = (
            run(write(folder / "curves.parquet", rows, n, by_time), folder / "results.parquet", *args.flags)
            for n in (args.size, 10 * args.size)
        )
        compare(f"growth, sorted by {'time' if by_time else 'object'}", args.size, small, large)


def compare(title, size, small, large):
    print(
        f"{title}: {size:,} objects take {small.seconds:.1f} s and {small.megabytes:.0f} MB; ten times as many take "
        f"{large.seconds / small.seconds:.2f} times the time ({large.cpu_seconds / small.cpu_seconds:.2f} the CPU) "
        f"and {large.megabytes / small.megabytes:.2f} times the memory",
        flush=True,
    )


def first_year(rows):
    return rows[rows["mjd"] < rows.groupby("object_id")["mjd"].transform("min") + 365]


def experiment(name, folder, rows, size):
    costs = (
        run(write(folder / "curves.parquet", first_year(rows), n), folder / name, name=name, before=STAND_INS)
        for n in (size, 10 * size)
    )
    compare(name, size, *costs)


def calibrate(folder, rows, args):
    experiment("calibrate", folder, rows, args.size)


def inject(folder, rows, args):
    experiment("inject", folder, rows, args.size)


def join(folder, rows, args):
    """Every object has one match."""
    surveys, costs = {"new": first_year(rows), "old": first_year(rows).eval("mjd = mjd - 1000")}, []
    for n in (args.size, 10 * args.size):
        paths = [write(folder / f"{name}.parquet", own, n, placed=True) for name, own in surveys.items()]
        costs.append(run(paths, folder / "results.parquet", "--match-radius-arcsec", "1", before=STAND_INS))
    compare("join", args.size, *costs)


def workers(folder, rows, args):
    path = write(folder / "curves.parquet", rows, args.size)
    one, two = (run(path, folder / f"{n}.parquet", "--workers", n, *args.flags) for n in "12")
    same = pq.read_table(folder / "1.parquet").equals(pq.read_table(folder / "2.parquet"))
    print(
        f"workers: two are {one.seconds / two.seconds:.2f} times as fast as one ({one.seconds:.1f} s), for "
        f"{two.cpu_seconds / one.cpu_seconds:.2f} times the CPU; the results are {'the same' if same else 'DIFFERENT'}"
    )
    with ThreadPoolExecutor(2) as threads:
        both = max(threads.map(lambda n: run(path, folder / f"{n}.parquet", *args.flags).seconds, "12"))
    print(f"ceiling: two separate commands at once do {2 * one.seconds / both:.2f} times the work of one")


def main():
    parts = {part.__name__: part for part in (start, overhead, growth, workers, calibrate, inject, join)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=10_000, help=f"objects; best a multiple of {N_DISTINCT}")
    parser.add_argument("--years", type=float, default=10, help="of each light curve")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--no-search", dest="flags", action="store_const", const=NO_SEARCH, default=())
    args = parser.parse_args()
    fields = [field for name, field in bundled_fields().items() if name.startswith("wfd")]
    n = min(N_DISTINCT, args.size)
    rows = curves_table(draw(1, k, "single", Options(object_id=k, field=fields, years=args.years)) for k in range(n))
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        # pip compiles what it installs. Where nothing has, every process would compile pandas and numba anew.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ.setdefault("PYTHONPYCACHEPREFIX", f"{folder}/bytecode")
        run(write(Path(folder, "curves.parquet"), rows[:2000], 1), Path(folder, "results.parquet"))
        for name in args.only:
            parts[name](Path(folder), rows, args)


if __name__ == "__main__":
    main()
