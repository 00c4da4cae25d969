"""The search's speed and completeness beside its peers, on one core. Times are CPU times."""

import argparse
import cProfile
import gc
import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from itertools import count, islice
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import peers
from numba.core.dispatcher import Dispatcher

from broker_plugin.api import read_curves
from broker_plugin.cli.main import main as selflens
from broker_plugin.model.binary import brightening_mag
from broker_plugin.search.pipeline import search, warm_up
from broker_plugin.simulate.cadence import Cadence, bundled_fields
from broker_plugin.simulate.draw import draw, fiducial
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.sample import DETECTABLE_FLARES, DETECTABLE_SNR, LOUD
from broker_plugin.simulate.stars import STARS
from broker_plugin.simulate.tables import write_curves

TEN_YEARS = [name for name in bundled_fields() if name.startswith("wfd")]
ROOT = Path(__file__).parents[1]
RELEASE_0_2 = "9b6d633"
# Run by each version, from its own folder: the mean CPU time of the objects that it promotes, in ms.
TIME_PROMOTED = """
import sys, time
from broker_plugin.api import read_curves
from broker_plugin.search.pipeline import search, warm_up
curves, times = list(read_curves(sys.argv[1])), []
warm_up(), search(curves[0])
for curve in curves:
    start = time.process_time()
    times += [time.process_time() - start] if search(curve).promoted else []
print(1000 * sum(times) / len(times))
"""


def mocks(seed, kind, oversample=False):
    options = [Options(field=field, oversample=oversample) for field in TEN_YEARS]
    return (draw(seed, k, kind, options[k % len(options)]) for k in count())


def detectable(seed):
    binaries = mocks(seed, "binary", LOUD)
    return (m for m in binaries if m.truth.lensing_snr >= DETECTABLE_SNR and m.truth.flares_seen >= DETECTABLE_FLARES)


def timed(function, items):
    start = time.process_time()
    results = [function(item) for item in items]
    return results, 1000 * (time.process_time() - start) / len(items)


def ours(mock):
    result = search(mock.curve)
    return result.score, result.period_days or np.nan


def speed(size, files):
    """A shared machine's pace drifts, so the peer is timed before and after, on 15 curves each time."""
    with tempfile.TemporaryDirectory() as folder:
        for kind in () if files else ("single", "drw"):
            write_curves(Path(folder, f"{kind}.parquet"), list(islice(mocks(11, kind), size)))
        for path in files or sorted(Path(folder).iterdir()):
            curves = [curve for curve in read_curves(path) if len(curve) >= 30 and np.ptp(curve.mjd) > 130]
            words = ["search", str(path), "--out", f"{folder}/{path.stem}.out.parquet", "--workers=1", "--no-progress"]
            box_ms = [timed(peers.box_least_squares, curves[0 :: len(curves) // 15])[1]]
            run_ms = timed(selflens, [words])[1] / len(curves)
            box_ms.append(timed(peers.box_least_squares, curves[1 :: len(curves) // 15])[1])
            epochs = np.mean([len(curve) for curve in curves])
            print(f"{path.name}: {len(curves)} objects of {epochs:.0f} epochs, file to file: {run_ms:.1f} ms each,")
            print(f"  {1000 * run_ms / epochs:.0f} us an epoch; BoxLeastSquares {np.mean(box_ms):.0f} ms;", end=" ")
            print(f"ratio {np.mean(box_ms) / run_ms:.1f}")


def promoted(files):
    """Beside 0.2.0, which is taken from the git history."""
    with tempfile.TemporaryDirectory() as folder:
        path, old = files[0].resolve() if files else Path(folder, "binaries.parquet"), Path(folder, "old")
        if not files:
            write_curves(path, list(islice(detectable(15), 30)))
        old.mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASE_0_2, "broker_plugin"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True)
        then_ms, now_ms = (
            float(subprocess.check_output([sys.executable, "-c", TIME_PROMOTED, path], cwd=at)) for at in (old, ROOT)
        )
    print(f"a promoted binary: {now_ms:.0f} ms; in 0.2.0, {then_ms:.0f} ms; ratio {then_ms / now_ms:.1f}")


def stars(size, files):
    """The cost of an epoch, over that of a quiet quasar's."""

    def epoch_us(curves):
        return 1000 * timed(search, curves)[1] / np.mean([len(curve) for curve in curves])

    quiet_us = epoch_us([mock.curve for mock in islice(mocks(16, "drw"), size // 5)])
    sets = {path.name: list(read_curves(path)) for path in files or ()}
    for name, curves in (sets or {kind: [m.curve for m in islice(mocks(16, kind), 30)] for kind in STARS}).items():
        own_us = epoch_us(curves)
        print(f"{name}: {own_us:.0f} us an epoch; a quiet quasar, {quiet_us:.1f} us; ratio {own_us / quiet_us:.1f}")


def compiled(size, files):
    """The share of the search's time that is spent inside kernels, which cProfile times without slowing them."""
    sets = {path.name: list(islice(read_curves(path), size)) for path in files or ()} or {
        "single quasars": [mock.curve for mock in islice(mocks(11, "single"), size)],
        "detectable binaries": [mock.curve for mock in islice(detectable(15), 20)],
    }
    for name, curves in sets.items():
        timed(search, curves)
        whole_ms, profile = timed(search, curves)[1], cProfile.Profile()
        profile.runcall(timed, search, curves)
        codes = {each.py_func.__code__ for each in gc.get_objects() if isinstance(each, Dispatcher)}
        inside_ms = 1000 * sum(row.inlinetime for row in profile.getstats() if row.code in codes) / len(curves)
        print(f"{name}: {whole_ms:.1f} ms each, of which {inside_ms / whole_ms:.0%} is in compiled code")


def completeness(size, with_nuance):
    singles, binaries = list(islice(mocks(12, "single"), size)), list(islice(detectable(13), size // 5))
    methods = {
        "selflens": ours,
        "BoxLeastSquares": lambda mock: peers.box_least_squares(mock.curve),
        "Lomb-Scargle": lambda mock: peers.lomb_scargle(mock.curve),
    }
    if with_nuance:
        methods["nuance"] = lambda mock: peers.nuance(mock.curve, mock.truth.noise)
    print(f"| {len(singles)} singles, {len(binaries)} binaries | ms a single | right period | found | exact |")
    for name, method in methods.items():
        if name == "nuance":  # minutes an object: too slow for a threshold
            binaries = binaries[:5]
            (answers, ms), threshold = timed(method, binaries), np.nan
        else:
            scores, ms = timed(method, singles)
            threshold = np.quantile([score for score, _ in scores], 0.998)
            answers = [method(mock) for mock in binaries]
        score, period = np.array(answers).T
        ratio = period / [mock.truth.period_days for mock in binaries]
        exact, near = np.abs(ratio - 1) < 0.02, np.any([np.abs(ratio / k - 1) < 0.02 for k in (0.5, 1, 2)], axis=0)
        above = score > threshold
        print(f"| {name} | {ms:.1f} | {near.mean():.2f} | {(near & above).mean():.2f} | {(exact & above).mean():.2f} |")


def denser(times):
    """A field with each visit repeated within its night, as in deep drilling."""
    field = bundled_fields()[TEN_YEARS[0]]
    mjd = (field.mjd[:, None] + np.arange(times) * 0.0005).ravel()
    order = np.argsort(mjd)
    return Cadence(
        "deep", field.ra, field.dec, mjd[order], field.band.repeat(times)[order], field.m5.repeat(times)[order]
    )


def growth():
    for kind, size in (("drw", 60), ("binary", 4)):
        times = []
        for repeats in (1, 10):
            options = Options(field=denser(repeats), magnitude=20, look_alikes=False)
            curves = [(draw(14, k, kind, options) if kind == "drw" else loud(k, repeats)).curve for k in range(size)]
            times.append(timed(search, curves)[1])
        print(
            f"{kind}: {times[0]:.1f} ms, and {times[1]:.1f} ms at ten times the epochs: ratio {times[1] / times[0]:.1f}"
        )
    subprocess.run([sys.executable, __file__, "deep"], check=True)


def loud(index, repeats):
    """The paper's binary on a denser field. The simulator's truth needs a dense matrix, so add the signal here."""
    field = denser(repeats)
    binary = fiducial(14, field=TEN_YEARS[0]).truth.binary
    mock = draw(14, index, "drw", Options(field=field, magnitude=20))
    gain = 10 ** (0.4 * brightening_mag(binary, mock.curve.mjd, 6222.0))
    return replace(mock, curve=replace(mock.curve, flux=mock.curve.flux * gain, flux_err=mock.curve.flux_err * gain))


def deep():
    curve = loud(0, 50).curve
    (result,), ms = timed(search, [curve])
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"a binary with {len(curve)} epochs: {ms / 1000:.0f} s, {peak_mb:.0f} MB, period {result.period_days:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["speed", "promoted", "stars", "compiled", "completeness", "growth", "deep"])
    parser.add_argument("--size", type=int, default=1000, help="single quasars")
    parser.add_argument("--curves", type=Path, nargs="+", help="time these files, not the simulator's quasars")
    parser.add_argument("--nuance", action="store_true", help="needs `pip install nuance`")
    args = parser.parse_args()
    warm_up()
    {
        "speed": lambda: speed(args.size, args.curves),
        "promoted": lambda: promoted(args.curves),
        "stars": lambda: stars(args.size, args.curves),
        "compiled": lambda: compiled(args.size, args.curves),
        "completeness": lambda: completeness(args.size, args.nuance),
        "growth": growth,
        "deep": deep,
    }[args.what]()


if __name__ == "__main__":
    main()
