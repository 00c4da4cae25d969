"""Step 1: the bank's shapes, stretched to each rival ephemeris with their flares on its flares."""

from collections.abc import Iterator
from itertools import chain, islice

from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.orbits import COLOUR, COLOUR_CENTRE, COLOUR_SPREAD, Priors
from broker_plugin.lightcurve import Floats
from broker_plugin.search.screen.ephemerides import Ephemerides
from broker_plugin.search.screen.first_pass import FirstPass, rival_trains
from broker_plugin.search.steps.templates import Trials, best_of
from broker_plugin.search.steps.timing import on_peaks
from broker_plugin.search.tuning import TUNING


def step1(first: FirstPass, likelihood: Likelihood, priors: Priors, shapes: Floats) -> tuple[Trials, Iterator[Floats]]:
    """The best templates on the best few ephemerides, and more groups of templates for Step 3 to ask for."""
    best, *others = (_groups(first, found, priors, shapes) for found in first.colours)
    tried = [
        *islice(best, TUNING.rival_ephemerides[first.ephemerides.is_loud]),
        *(group for own in others for group in islice(own, 2)),
    ]
    return best_of(likelihood, priors, tried, TUNING.starts_each), chain(best, *others)


def _groups(first: FirstPass, found: Ephemerides, priors: Priors, shapes: Floats) -> Iterator[Floats]:
    for train in rival_trains(first, found):
        points = on_peaks(priors, shapes, *train)
        points[:, COLOUR] += (found.singles.colour_slope - COLOUR_CENTRE) / COLOUR_SPREAD
        yield points
