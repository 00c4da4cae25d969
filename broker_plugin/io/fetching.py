"""Where `selflens fetch` and `fetch_photometry` go for their photometry: the Science Platform, or a broker."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import pyarrow as pa

from broker_plugin.errors import InputError
from broker_plugin.lightcurve import ObjectId


class Fetching(NamedTuple):
    schema: pa.Schema
    tables: Iterable[pa.Table]  # each of whole objects
    missed: list[ObjectId]  # once the tables are read: the objects that a broker failed to give


def open_fetch(ids: Iterable[ObjectId] | None, *, broker: str | None = None, **options: Any) -> Fetching:
    given = {name: value for name, value in options.items() if value is not None}
    if broker is None:
        from broker_plugin.io.tap.photometry import SCHEMA, fetch

        if given.pop("survey", "rubin") != "rubin":
            raise InputError("the Science Platform has only Rubin's data; give --broker as well")
        return Fetching(SCHEMA, fetch(ids, **given), [])

    from broker_plugin.io.histories.fetch import Fetch

    if foreign := sorted(given.keys() & {"release", "table", "service"}):
        raise InputError(f"{foreign[0]} is an option of the Science Platform; leave it out with a broker")
    histories = Fetch(broker, ids, **given)
    return Fetching(histories.schema, histories, histories.missed)
