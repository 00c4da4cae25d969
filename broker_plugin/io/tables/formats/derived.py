"""Columns that a file gives in pieces, or once for all its rows, made into ordinary ones."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from broker_plugin.errors import InputError
from broker_plugin.io.tables.columns import names
from broker_plugin.io.tables.formats import cells
from broker_plugin.io.tables.formats.source import Source
from broker_plugin.units import Unit, factor

# The column to make -> what joins its pieces, and their names in letters alone. All but the first must be there.
# A journal's table gives the sign of a declination under "DE-".
_PIECES = {
    "ra": (" ", "$^", "rah(ours?|r|h)?", "ram(in|m)?", "ras(ec|s)?"),
    "dec": (" ", "dec?(sign|sgn)?", "dec?(dd?|deg)?", "dec?(arc)?m(in|m)?", "dec?(arc)?s(ec|s)?"),
    "date": ("-", "$^", "year|yr|yyyy", "month|mon|mm", "day|dd"),
    "time": (":", "$^", "hour|hr|hh", "minute|min", "second|sec|ss"),
}
# The FITS standard puts a time in two cards before the same in one. An offset from the reference is in TIMEUNIT.
_REFERENCES = ("bjdrefi bjdreff", "mjdrefi mjdreff", "jdrefi jdreff", "bjdref", "mjdref", "jdref")
_OFFSETS = ("timezeri timezerf", "timezero", "timeoffs")
_CARDS = {
    "band": "filter band passband", "ra": "raobj ratarg ra", "dec": "decobj dectarg dec decl",
    "redshift": "redshift redshiftfinal", "zero_point": "zpfluxcal",
}  # fmt: skip


def with_pieces_joined(source: Source) -> Source:
    """RAh, RAm and RAs become a sexagesimal angle; a year, a month and a day become a date."""
    for name, (joint, *patterns) in _PIECES.items():
        letters = {one: re.sub(r"j2000|[^a-z]", "", one.lower()) for one in source.schema.names}
        found = [[one for one in letters if re.fullmatch(own, letters[one])] for own in patterns]
        pieces = list(dict.fromkeys(one for own in found for one in own))
        if all(found[1:]) and (name in pieces or name not in source.schema.names):
            source = source.with_column(name, pieces, partial(_joined, pieces, joint))
            source.schema = pa.schema([one for one in source.schema if one.name == name or one.name not in pieces])
    return source


def _joined(pieces: list[str], joint: str, batch: pa.RecordBatch) -> pa.Array:
    texts = [pc.utf8_trim_whitespace(batch[piece].cast(pa.string()).fill_null("")) for piece in pieces]
    return pc.binary_join_element_wise(*texts, joint)


def with_cards(source: Source) -> Source:
    """What the header says stands in for a column that the table lacks, and gives the zero of its times."""
    cards = {names.key(card): str(value).strip() for card, value in source.cards.items()}
    words = {word.lower() for name in source.schema.names for word in (names.key(name), *names.words(name))}
    for role, spellings in _CARDS.items():
        value = next(filter(None, map(cards.get, spellings.split())), "")
        is_sound = names.is_filter(value) if role == "band" else re.match(r"[-+\N{MINUS SIGN}]?\d", value)
        # In a table of several objects, the header's position is the field's.
        rivals = names.SPELLINGS[role] + (() if role == "band" else names.SPELLINGS["object_id"])
        is_wide = role == "band" and any(map(names.is_filter, words - {"e", "t"}))
        if is_sound and not is_wide and words.isdisjoint(["zpfluxcal"] if role == "zero_point" else rivals):
            source = source.with_constant("ZP_FLUXCAL" if role == "zero_point" else role, value)
    time = next((name for name in source.schema.names if names.key(name) == "time"), "")
    units = {time: cards.get("timeunit", "")} | source.units
    reference, offset = _first_sum(cards, _REFERENCES), _first_sum(cards, _OFFSETS)
    if not reference and cards.get("dateref"):
        from astropy.time import Time

        reference = float(Time(cards["dateref"], format="fits").mjd)
    if offset:
        offset *= factor(Unit(cards.get("timeunit") or units[time] or "s", True), "time", "TIMEUNIT") or 1
    return replace(source, units=units, time_zero=reference + offset or source.time_zero)


def _first_sum(cards: dict[str, str], choices: tuple[str, ...]) -> float:
    for choice in map(str.split, choices):
        if choice[0] in cards and (total := np.nansum(cells.numbers(pa.array(map(cards.get, choice), pa.string())))):
            return float(total)
    return 0.0


def stacked(tables: dict[str, Source], label: str) -> Source:
    """Of a file's sheets or extensions, those like the likeliest are read as one. A column `label` tells them apart."""
    best = max(tables.values(), key=lambda table: names.count_known(table.schema.names))
    if len(tables) == 1:
        return best
    alike = {name: with_cards(table) for name, table in tables.items() if table.schema.names == best.schema.names}
    first, *others = sources = [table.with_constant(label, name) for name, table in alike.items()]
    if any((one.time_zero, one.units, one.schema) != (first.time_zero, first.units, first.schema) for one in others):
        raise InputError(f"its {label}s differ in their units, time zeros or header cards; save each as a file")
    if left := [name for name in tables if name not in alike]:
        first.remarks.append(f"only {label} {', '.join(alike)} was read, and not {', '.join(left)}")
    return replace(first, batches=lambda wanted: (batch for one in sources for batch in one.batches(wanted)))
