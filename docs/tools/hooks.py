"""MkDocs' hooks.

The README is the first page, the files that pages link to outside docs/ come along, and the examples are run afresh.
"""

import re
import runpy
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
_FROM_THE_ROOT = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
_LINK = re.compile(r"(?<=\]\()(?!\w+:|#)[^)# ]+")


def _in_site(link, folder):
    path = (folder / link).resolve().relative_to(ROOT).as_posix()
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return _FROM_THE_ROOT.get(path, f"source/{path}".replace(".md", ".txt"))  # it is no page of the manual


def on_files(files, config):
    for name, page in _FROM_THE_ROOT.items():
        files.append(File.generated(config, page, abs_src_path=str(ROOT / name)))
    for page in [Path(file.abs_src_path) for file in files.documentation_pages()]:
        for link in _LINK.findall(page.read_text()):
            if (target := _in_site(link, page.parent)) not in files.src_uris and (page.parent / link).is_file():
                files.append(File.generated(config, target, abs_src_path=str(page.parent / link)))
    for name, content in runpy.run_path(str(ROOT / "docs/tools/examples.py"))["made"]().items():
        if saved := files.get_file_from_path(name):
            files.remove(saved)
        files.append(File.generated(config, name, content=content))


def on_page_markdown(markdown, page, **_):
    folder = ROOT if page.file.src_uri in _FROM_THE_ROOT.values() else ROOT / "docs"
    return _LINK.sub(lambda link: _in_site(link[0], folder), markdown)
