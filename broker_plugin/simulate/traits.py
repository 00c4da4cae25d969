"""Which look-alikes and which dirt a mock quasar has."""

import numpy as np

from broker_plugin.simulate.dirt import DIRT_RATES
from broker_plugin.simulate.look_alikes import TRAIT_RATES
from broker_plugin.simulate.options import Options

BINARY_KINDS = "binary", "unlensed"
# When single quasars are oversampled, these shares of them are given a trait whatever the dice said. These are the
# traits that make the far tail of the scores. The rest are left alone, so no weight is over 1 / 0.4.
GIVEN_SHARES = {"several_flares": 0.13, "blazar": 0.15, "flare": 0.32}


def random_traits(
    rng: np.random.Generator,
    dirt_rng: np.random.Generator,
    census_rng: np.random.Generator,
    kind: str,
    options: Options,
) -> tuple[tuple[str, ...], float]:
    """The traits, and the weight that undoes any oversampling.

    If trait k, whose true rate is r_k, is given to a share g_k, then a set of traits is drawn
    1 - sum(g) + sum(g_k / r_k over the traits that it holds) times as often as it should be.
    """
    dirt_rates = {name: rates[options.survey] for name, rates in DIRT_RATES.items()}
    drawn = {name for name, rate in TRAIT_RATES.items() if rng.random() < rate}
    if kind not in ("single", *BINARY_KINDS) or not options.look_alikes:
        return (kind,) if kind in TRAIT_RATES | dirt_rates else (), 1.0
    rates, weight = TRAIT_RATES | (dirt_rates if options.dirt else {}), 1.0
    if options.dirt:
        drawn |= {name for name, rate in dirt_rates.items() if dirt_rng.random() < rate}
    if options.oversample and kind == "single":
        shares = {name: share for name, share in GIVEN_SHARES.items() if name in rates}
        drawn |= set(list(shares)[np.cumsum(list(shares.values())).searchsorted(census_rng.random()) :][:1])
        weight = 1 / (1 - sum(shares.values()) + sum(shares[name] / rates[name] for name in shares if name in drawn))
    return tuple(name for name in rates if name in drawn), weight
