import importlib
import os
from pathlib import Path

import pytest
from hypothesis import settings

from broker_plugin.workers import compiling

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session", autouse=True)
def _compiling_is_said():
    """Else the one notice would land in the output of whichever test first needs a kernel."""
    compiling.announce()


def _missing(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def missing():
    """Call with what a test lacks: that skips it for a user, and fails it in CI."""
    return _missing


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        _missing("the real data in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def need():
    """Call with the name of an optional module to import it."""

    def load(module):
        try:
            return importlib.import_module(module)
        except ImportError:
            _missing(module)

    return load
