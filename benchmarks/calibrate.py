"""Make the bundled calibration from simulated single quasars, or check how well it holds for other samplings.

    python benchmarks/calibrate.py --work DIR --workers 2           # rewrites broker_plugin/search/calibration.json
    python benchmarks/calibrate.py --work DIR --size 1000 --check   # other seeds, other samplings

Scores are kept in DIR a block at a time, under a digest of the code that gave them. So a run resumes, a larger --size
goes on from a smaller one, and scores from other code are never used.
"""

import argparse
import ast
import hashlib
import multiprocessing
import os
import sys
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from tqdm import tqdm

from broker_plugin.catalog.probes import probe_scores
from broker_plugin.io.atomic import replacing
from broker_plugin.search.chance import BUNDLED_PATH, load_calibration, measure, search_record
from broker_plugin.search.pipeline import search
from broker_plugin.search.settings import BUNDLED_CALIBRATION, Settings
from broker_plugin.simulate.draw import draw
from broker_plugin.simulate.options import Options

BLOCK = 100
SEED = 1000
# Three in four are Rubin's, and half of each survey's come with each visit's depth and seeing.
MIX = [("single", Options(survey=s, conditions=c)) for s in ("rubin", "rubin", "rubin", "ztf") for c in (False, True)]
CHECKS = {
    "Rubin, ten years": [("single", Options())],
    "three years": [("single", Options(years=3))],
    "one year": [("single", Options(years=1))],
    "r alone": [("single", Options(bands="r"))],
    "ZTF": [("single", Options(survey="ztf"))],
    "ZTF, with depths": [("single", Options(survey="ztf", conditions=True))],
    **{kind: [(kind, Options())] for kind in ("drw", "oscillator", "bad_nights", "host", "step", "blazar")},
}


def code_digest(probes):
    """Of all of the package that is loaded, less its comments, and of what its data files make of the probes."""
    digest = hashlib.sha256(repr((probes, search_record(Settings()), np.__version__)).encode())
    for name, module in sorted(sys.modules.items()):
        if name.startswith("broker_plugin."):
            digest.update(ast.dump(ast.parse(Path(module.__file__).read_bytes())).encode())
    return digest.hexdigest()[:16]


def block(first, folder, seed, mix):
    """The score of each object that could be searched, and whether it has no veto."""
    path = folder / f"{seed}-{hashlib.sha256(repr(mix).encode()).hexdigest()[:8]}-{first}-{BLOCK}.npy"
    if not path.exists():
        results = (search(draw(seed, k, *mix[k % len(mix)]).curve) for k in range(first, first + BLOCK))
        found = np.reshape([(r.score, not r.vetoes) for r in results if r.status == "ok"], (-1, 2))
        with replacing(path) as temporary, temporary.open("wb") as file:
            np.save(file, found)
    return np.load(path)


def scores(pool, folder, seed, size, mix):
    firsts = range(0, size, BLOCK)
    blocks = pool.imap(partial(block, folder=folder, seed=seed, mix=mix), firsts)
    return np.vstack(list(tqdm(blocks, total=len(firsts), unit_scale=BLOCK, leave=False, disable=None))).T


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=100_000, help="the default measures a fap of 1e-4")
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--out", type=Path, default=BUNDLED_PATH)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--check", action="store_true")
    args = parser.parse_args()
    probes = probe_scores()
    folder = args.work / code_digest(probes)
    with multiprocessing.get_context("fork").Pool(args.workers) as pool:  # they keep the code that was digested
        if args.check:
            return check(pool, folder, args.size)
        background = scores(pool, folder, SEED, args.size, MIX)[0]
    source = "simulated single quasars with dirty photometry: three of Rubin's to one of ZTF's"
    about = {"source": source, "seed": SEED, "search": search_record(Settings()), "probe_scores": probes}
    calibration = measure(BUNDLED_CALIBRATION, background, about)
    with replacing(args.out) as temporary:
        temporary.write_text(calibration.text())
    print(f"{args.out}: {len(background)} scores, measured to {calibration.shares[-1]:g}")
    print(f"there the score is {calibration.scores[-1]}, and the tail's scale {calibration.tail_scale}")
    print("loudest:", np.sort(background)[::-1][:12].round(1))


def check(pool, folder, size):
    calibration = load_calibration(BUNDLED_CALIBRATION)
    print("| single quasars | searched | fap < 0.1 | < 0.01 | < 0.001 | candidates |")
    for seed, (name, mix) in enumerate(CHECKS.items(), 2000):
        score, unvetoed = scores(pool, folder, seed, size, mix)
        fap = np.array([calibration.fap(each)[0] for each in score])
        shares = " | ".join(f"{(fap < level).mean():.4f}" for level in (0.1, 0.01, 0.001))
        print(f"| {name} | {len(fap)} | {shares} | {int(unvetoed[fap < Settings().fap_level].sum())} |", flush=True)


if __name__ == "__main__":
    main()
