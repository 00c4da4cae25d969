"""What the long benchmarks share: rows are made in blocks, on several processes, and kept on disk.

A block is kept under a digest of the code that made it. So a run resumes, a larger size goes on from a smaller one,
and rows from other code are never used.
"""

import ast
import hashlib
import inspect
import json
import multiprocessing
import os
from functools import cache, partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
from tqdm import tqdm

import broker_plugin
from broker_plugin.io.atomic import replacing
from broker_plugin.search.chance import search_record
from broker_plugin.search.pipeline import warm_up
from broker_plugin.search.settings import Settings

PACKAGE = Path(broker_plugin.__file__).parent
SOURCES = "lightcurve.py", *(f"{name}/**/*.py" for name in ("model", "noise", "inference", "search", "simulate"))


def add_arguments(parser):
    parser.add_argument("--work", type=Path, default=Path("build/benchmarks"), help="where blocks are kept")
    parser.add_argument("--workers", type=int, default=1)


@cache
def code_digest(*more_sources):
    """Of the search and the simulator, less their comments."""
    digest = hashlib.sha256(repr((search_record(Settings()), np.__version__)).encode())
    paths = {path for pattern in SOURCES + more_sources for path in PACKAGE.glob(pattern)}
    for path in sorted(paths - {PACKAGE / "search/background.py"}):  # which only counts the scores
        digest.update(ast.dump(ast.parse(path.read_bytes())).encode())
    return digest.hexdigest()


def rows(make, size, args, key, block=100, more_sources=()):
    """A table of `make(index)` for each index under `size`. `key` names all else that the rows depend on."""
    own = inspect.getsource(getattr(make, "func", make))
    digest = hashlib.sha256(repr((code_digest(*more_sources), own, key)).encode()).hexdigest()[:16]
    spans = [(first, min(first + block, size)) for first in range(0, size, block)]
    warm_up()
    with multiprocessing.get_context("fork").Pool(args.workers) as pool:  # they keep the code that was digested
        blocks = pool.imap(partial(_block, make=make, folder=args.work / digest), spans)
        found = list(tqdm(blocks, total=len(spans), unit_scale=block, leave=False, disable=None))
    return pd.DataFrame([row for own in found for row in own])


def _block(span, make, folder):
    path = folder / "{}-{}.json".format(*span)
    if not path.exists():
        made = [row for index in range(*span) if (row := make(index))]
        with replacing(path) as temporary:
            temporary.write_text(json.dumps(made, default=lambda number: number.item()))
    return json.loads(path.read_text())
