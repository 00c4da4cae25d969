"""The calls that measure chance and completeness on the user's own light curves."""

import logging
from pathlib import Path
from typing import Any

from broker_plugin.api.options import split, warn_of_calibration
from broker_plugin.catalog import calibrate as calibrating
from broker_plugin.catalog import inject as injecting
from broker_plugin.search.settings import Settings

_log = logging.getLogger("broker_plugin")
_OF_INJECT = (
    "injections", "seed", "period_days", "log_mass", "mass_ratio", "eccentricity", "flat", "accretion", "results",
    "candidates",
)  # fmt: skip


def calibrate(
    data: Any,
    settings: Settings | None = None,
    *,
    out: str | Path | None = None,
    slides: int = 10,
    seed: int = 1,
    workers: int = 1,
    progress: bool = False,
    **options: Any,
) -> calibrating.Calibrated:
    """Measure what chance gives on your own light curves, as `selflens calibrate` does. Print the answer to read it.

    `data` and `options` are those of `search_table`. Give `out`, a .json file, to keep the calibration for a search.

    >>> print(selflens.calibrate("quasars.parquet", out="own.json", workers=8))  # doctest: +SKIP
    >>> results = selflens.search_table("quasars.parquet", calibration="own.json")  # doctest: +SKIP
    """
    settings, reading = split(settings, options)
    how: dict[str, Any] = {"workers": workers, "progress": progress, "say": _log.info}
    return calibrating.calibrate(data, out, settings, reading, slides=slides, seed=seed, **how)


def inject(
    data: Any,
    settings: Settings | None = None,
    *,
    out: str | Path | None = None,
    workers: int = 1,
    progress: bool = False,
    **options: Any,
) -> injecting.Injected:
    """Add binaries to your light curves and search them, as `selflens inject` does. Print the answer to read it.

    `data` and `options` are those of `search_table`, and the command's flags with underscores. A range is a pair, such
    as `log_mass=(8, 9)`. The answer has the `share` of quasars that are binaries, its `limits` in each period bin,
    and `completeness.table`. `out` is a folder for the tables.

    >>> found = selflens.inject("quasars.parquet", period_days=(100, 1000), injections=2)  # doctest: +SKIP
    """
    own = {name: options.pop(name) for name in _OF_INJECT if name in options}
    settings, reading = split(settings, options, _OF_INJECT)
    warn_of_calibration(settings)
    how: dict[str, Any] = {"workers": workers, "progress": progress, "say": _log.info}
    return injecting.inject(data, out, settings, reading, **own, **how)
