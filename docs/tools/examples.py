"""Run the manual's examples: python docs/tools/examples.py

MkDocs runs them at every build, so the built manual is always of its own code. This script also saves the outputs,
figures and constants in docs/, for those who read the pages in the repository.
"""

import contextlib
import io
import re
import runpy
import shlex
import tempfile
from importlib import import_module
from pathlib import Path

from PIL import Image

from broker_plugin.cli.main import main

DOCS = Path(__file__).parents[1]
REAL_DATA = "<!-- This needs real data, so docs/tools/real_objects.py runs it. -->\n"
# A block of commands or of Python, and the block that shows what it prints.
_EXAMPLE = re.compile(rf"({re.escape(REAL_DATA)})?```(sh|python)\n([^`]*)```\n\n```text\n([^`]*)```")
# A link to a source file whose title names a constant there: [12](../broker_plugin/noise/covariance.py "TREND_DAYS")
_CONSTANT = re.compile(r'\[[^\[\]]*\](\(\.\./([\w/]+)\.py "([^"]+)"\))')
_TUTORIAL_FIGURES = {
    "tutorial-binary.png": "report/figures/0001-overview.png",
    "tutorial-flares.png": "report/figures/0001-flares.png",
    "tutorial-corner.png": "fit/corner.png",
    "tutorial-doubt.png": "young-report/figures/0001-overview.png",
}
_WIDEST_PIXELS = 1000


def made() -> dict[str, bytes]:
    """Each file that comes from the code, by its path in docs/."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        tutorial = with_outputs((DOCS / "tutorial.md").read_text())
        figures = _TUTORIAL_FIGURES | runpy.run_path(str(DOCS / "tools/method_figures.py"))["save_figures"]()
        files = {f"images/{name}": small_png(Path(path)) for name, path in figures.items()}
    method = with_constants((DOCS / "method.md").read_text())
    return files | {"tutorial.md": tutorial.encode(), "method.md": method.encode()}


def with_outputs(page: str, real_data: bool = False) -> str:
    """Run the page's examples in the working folder: those that need real data, or else all the others."""
    names: dict[str, object] = {}

    def run(example: re.Match[str]) -> str:
        if bool(example[1]) != real_data:
            return example[0]
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if example[2] == "python":
                exec(example[3], names)
            for line in example[3].splitlines() if example[2] == "sh" else ():
                if main(shlex.split(line)[1:]):
                    raise SystemExit(f"the manual's command failed: {line}")
        return f"{example[0][: example.start(4) - example.start()]}{printed.getvalue()}```"

    return _EXAMPLE.sub(run, page)


def with_constants(page: str) -> str:
    def value(link: re.Match[str]) -> str:
        try:
            return f"[{eval(link[3], dict(vars(import_module(link[2].replace('/', '.'))))):g}]{link[1]}"
        except (ImportError, NameError):
            raise SystemExit(f"the manual quotes {link[3]} from {link[2]}.py, which lacks it: mend the page") from None

    return _CONSTANT.sub(value, page)


def small_png(path: Path) -> bytes:
    """As wide as the page, and in 128 colours, which makes the file four times smaller."""
    with Image.open(path) as opened:
        image = opened.convert("RGB")
    image.thumbnail((_WIDEST_PIXELS, 10 * _WIDEST_PIXELS), Image.Resampling.LANCZOS)
    image.quantize(128, Image.Quantize.FASTOCTREE).save(saved := io.BytesIO(), "png", optimize=True)
    return saved.getvalue()


if __name__ == "__main__":
    for name, content in made().items():
        (DOCS / name).write_bytes(content)
