"""Imports point one way, and the command starts without the heavy libraries."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import broker_plugin
from broker_plugin.cli.main import COMMANDS

PACKAGE = Path(broker_plugin.__file__).parent
LAYERS = [
    "version", "interrupts", "errors", "csv_files", "units", "cleaning", "bands",
    "kernel_cache", "compiled", "lanes", "report.style", "report.photometry", "lightcurve", "model",
    "search.result", "search.settings", "noise", "inference", "search", "paper.procedure", "methods",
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
