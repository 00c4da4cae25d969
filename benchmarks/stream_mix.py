"""The mix of alerts that the stream's benchmarks share.

Rubin expects about 69% of its alerts from stars, 29% from asteroids and 1% from quasars (DMTN-102). We take 20% to
have short histories and 3% a year that is new to the store; the rest of the stars have five years stored. A star that
alerts on half its visits falls due once in 15 alerts, and each object here alerts five times, so a third of the
stored ones were last searched long enough ago. All alerts have stamps.
"""

import io
from collections.abc import Iterator
from dataclasses import dataclass, replace

import fastavro
import numpy as np

from broker_plugin.io.alerts.alert import Alert
from broker_plugin.io.alerts.decoder import Decoder
from broker_plugin.io.alerts.merge import merge
from broker_plugin.io.alerts.photometry import curve_from_alerts
from broker_plugin.io.alerts.schemas import rubin_schema
from broker_plugin.search.pipeline import search
from broker_plugin.search.result import Result
from broker_plugin.simulate.cadence import Cadence
from broker_plugin.simulate.draw import draw
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.packets import packets
from broker_plugin.store.store import Store
from broker_plugin.stream.filter import Filter
from broker_plugin.stream.schedule import QUIET_WAIT_DAYS, interest

ALERTS_EACH = 5
FIRST_ID = 2**58
TONIGHT_MJD = 63_000.0
STAMP_BYTES = 34_560  # as in real packets
SHARES = {"asteroid": 29, "short": 20, "long": 3, "stored": 31, "due": 16, "quasar": 1}
STARS = ("eclipsing", "rr_lyrae", "eclipsing", "mira", "eclipsing", "rr_lyrae", "eclipsing", "dwarf_nova")
_WITH_A_PAST = ("stored", "due", "quasar")
_SEARCHED_MJD = TONIGHT_MJD - QUIET_WAIT_DAYS - 30
_PATTERN_ID = FIRST_ID - 12_345
_OBJECTS_AT_ONCE = 1000
_DECODER = Decoder()


@dataclass(frozen=True)
class Pattern:
    """One mock object's last alerts, which many objects then send under their own ids."""

    messages: list[bytes]
    past: Alert | None = None
    verdict: Result | None = None  # of its last search, if the next is due tonight
    kind: str = ""


def make_patterns(seed: int = 1) -> list[Pattern]:
    """A hundred, in the mix's shares."""
    rng = np.random.default_rng(seed)
    patterns = [_pattern(kind, k, rng) for kind, share in SHARES.items() for k in range(share)]
    return [patterns[k] for k in rng.permutation(len(patterns))]


def messages(patterns: list[Pattern], numbers: range | np.ndarray) -> Iterator[tuple[str, bytes]]:
    """The keys and values of these objects' alerts. An object's alerts are a thousand apart."""
    pattern_id = _avro_long(_PATTERN_ID)
    for start in range(0, len(numbers), _OBJECTS_AT_ONCE):
        for turn in range(ALERTS_EACH):
            for number in map(int, numbers[start : start + _OBJECTS_AT_ONCE]):
                message = patterns[number % len(patterns)].messages[turn]
                yield str(FIRST_ID + number), message.replace(pattern_id, _avro_long(FIRST_ID + number))


def fill(store: Store, patterns: list[Pattern], numbers: range | np.ndarray) -> None:
    """Give the objects that have a past their five years, and those that fall due tonight their last verdict."""
    own = {FIRST_ID + int(number): patterns[number % len(patterns)] for number in numbers}
    add_searched(store, [replace(pattern.past, object_id=name) for name, pattern in own.items() if pattern.past])
    with store.db.transaction():
        for name, pattern in own.items():
            if pattern.verdict and (entry := store.entry(name)):
                entry.searched_mjd, entry.interest = _SEARCHED_MJD, interest(pattern.verdict)
                store.save_entry(entry)
                store.save_result(entry, replace(pattern.verdict, object_id=name))


def add_searched(store: Store, alerts: list[Alert]) -> None:
    with store.db.transaction():
        Filter(store).add(alerts)
        searched = "due_mjd = NULL, searched_revision = revision, searched_mjd = ?"
        store.db.run(f"UPDATE objects SET {searched} WHERE due_mjd IS NOT NULL", (TONIGHT_MJD - QUIET_WAIT_DAYS / 2,))


def _pattern(kind: str, number: int, rng: np.random.Generator) -> Pattern:
    while True:
        n_recent = rng.integers(8, 20) if kind in ("asteroid", "short") else rng.integers(115, 400)
        mjd = TONIGHT_MJD - rng.uniform(0, 30 if n_recent < 100 else 360, n_recent)
        if kind in _WITH_A_PAST:
            mjd = np.r_[mjd, TONIGHT_MJD - 365.25 * (rng.integers(1, 5, 340) + rng.uniform(0.3, 1, 340))]
        cadence = Cadence(
            "mix", 60.0, -30.0, np.sort(mjd), rng.choice(list("ugrizy"), len(mjd)), np.full(len(mjd), 24.0)
        )
        options = Options(field=cadence, magnitude=19.5, object_id=_PATTERN_ID)
        mock = draw(int(rng.integers(1, 10**6)), 0, "single" if kind == "quasar" else STARS[number % 8], options)
        sent = list(packets([mock]))
        if len(sent) > ALERTS_EACH:
            break
    stamps = {name: rng.bytes(STAMP_BYTES) for name in ("cutoutDifference", "cutoutScience", "cutoutTemplate")}
    records = [packet.record() | stamps for packet in sent[-ALERTS_EACH:]]
    if kind == "asteroid":
        nothing = dict.fromkeys(("prvDiaSources", "prvDiaForcedSources", "diaObject"))
        records = [r | nothing | {"diaSource": r["diaSource"] | {"diaObjectId": 0, "ssObjectId": 5}} for r in records]
    if kind not in ("asteroid", "short") and len(records[0]["prvDiaForcedSources"] or ()) < 100:
        return _pattern(kind, number, rng)
    past = verdict = None
    if kind in _WITH_A_PAST:
        earlier = [_DECODER.decode(packet.wire())[0] for packet in sent[-ALERTS_EACH - 1 :: -10][::-1]]  # they overlap
        past = replace(earlier[-1], epochs=merge(b"", [alert.epochs for alert in earlier]).epochs)
        if kind != "stored":
            verdict = search(curve_from_alerts([replace(past, epochs=past.epochs[past.epochs["mjd"] < _SEARCHED_MJD])]))
    return Pattern([_wire(record) for record in records], past, verdict, kind)


def _wire(record: dict) -> bytes:
    out = io.BytesIO()
    fastavro.schemaless_writer(out, rubin_schema(1101), record)
    return (1101).to_bytes(5, "big") + out.getvalue()


def _avro_long(value: int) -> bytes:
    out = io.BytesIO()
    fastavro.schemaless_writer(out, "long", value)
    return out.getvalue()
