"""`import selflens`: every name has an example, and the examples run."""

import doctest

import pytest

import broker_plugin
import selflens

NAMES = [name for name in selflens.__all__ if name != "__version__"]


def test_the_implementations_names_are_the_same_objects():
    assert all(getattr(selflens, name) is getattr(broker_plugin, name) for name in broker_plugin.__all__)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["", *NAMES])
def test_its_example_gives_what_it_shows(name):
    text = getattr(selflens, name, selflens).__doc__
    example = doctest.DocTestParser().get_doctest(text, {"selflens": selflens}, name, None, None)
    assert example.examples and not doctest.DocTestRunner().run(example).failed
