"""Remake what the manual shows of real objects: python docs/tools/real_objects.py FOLDER

FOLDER holds asassn14ko.csv and spikey_kepler.csv, whose sources docs/real-objects.md gives.
"""

import contextlib
import shutil
import sys
import tempfile
from pathlib import Path

from examples import DOCS, small_png, with_outputs

if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    data = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in "asassn14ko.csv", "spikey_kepler.csv":
            shutil.copy(data / name, name)
        for page in DOCS / "tutorial.md", DOCS / "real-objects.md":
            page.write_text(with_outputs(page.read_text(), real_data=True))
        for figure in Path().glob("*.png"):
            (DOCS / "images" / figure.name).write_bytes(small_png(figure))
