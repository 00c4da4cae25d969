"""Imports point one way, the command starts without the heavy libraries, and the docs keep up."""

import ast
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import broker_plugin
from broker_plugin.cli.main import COMMANDS
from broker_plugin.search.result import Result

PACKAGE = Path(broker_plugin.__file__).parent
LAYERS = [
    "version", "errors", "units", "cleaning", "bands", "compiled", "lanes", "lightcurve", "model",
    "search.result", "search.settings", "paper.procedure", "noise", "search",
    "simulate", "io",
    "workers", "store", "stream", "brokers",
    "catalog", "plan", "report", "followup", "paper", "api", "cli", "__init__", "__main__",
]  # fmt: skip


def layer_of(parts):
    """Of a dotted name within the package. A file or a folder may have a place apart from its parent's."""
    return ".".join(parts[:2]) if ".".join(parts[:2]) in LAYERS else parts[0]


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}: use an absolute import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (layer_of(name.split(".")[1:]) for name in names if name.startswith("broker_plugin."))


def test_each_layer_imports_only_from_those_before_it():
    wrong = [
        (str(path.relative_to(PACKAGE)), layer)
        for path in PACKAGE.rglob("*.py")
        if not path.read_text().startswith('"""Moved to ')  # it only forwards a released name
        for layer in imported_layers(path)
        if LAYERS.index(layer) > LAYERS.index(layer_of(path.relative_to(PACKAGE).with_suffix("").parts))
    ]
    assert not wrong


@pytest.mark.parametrize("command", COMMANDS)
def test_help_loads_nothing_heavy(command):
    words = [sys.executable, "-X", "importtime", "-m", "broker_plugin", command, "--help"]
    run = subprocess.run(words, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert f"selflens {command}" in run.stdout and "argparse" in loaded
    assert not loaded & {"numba", "pandas", "astropy", "matplotlib", "scipy", "pyarrow"}


def test_the_docs_explain_every_field_of_a_result():
    page = (Path(__file__).parent.parent / "docs" / "outputs.md").read_text()
    assert not [field.name for field in fields(Result) if f"`{field.name}`" not in page]


def test_every_public_name_exists_and_is_on_its_page(need):
    docs = Path(__file__).parent.parent / "docs"
    rows = re.findall(r"^\| `(broker_plugin[\w.]*)` \| (.*) \| \[(.*)\]", (docs / "layout.md").read_text(), re.M)
    names = {module: re.findall(r"`(\w+)`", listed) for module, listed, _ in rows}
    assert sorted(names["broker_plugin"]) == sorted(broker_plugin.__all__)
    for module, _, page in rows:
        assert all(hasattr(need(module), name) for name in names[module])
        assert all(name in (docs / page).read_text() for name in names[module] if name != "__version__")
