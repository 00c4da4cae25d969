"""The candidate alert in Avro. `python -m broker_plugin.stream.candidate_schema` rewrites schemas/candidate.avsc."""

import io
import json
import types
import typing
from collections.abc import Iterable
from dataclasses import MISSING, fields
from typing import IO, Any

import fastavro

from broker_plugin.errors import InputError, raise_if_machine_trouble
from broker_plugin.io.alerts.schemas import own_schema, own_schema_path
from broker_plugin.search.result import Result
from broker_plugin.stream.messages import SCHEMA_VERSION, Message

_SYNC_MARKER = b"selflens\x9c\x1f\xe4\x07\xb2\x5d\x80\x3a"  # fixed, so that the same messages give the same bytes
_AVRO_TYPES = {int: "long", float: "double", str: "string", bool: "boolean", type(None): "null"}
_OWN_FIELDS: list[tuple[str, Any, str]] = [
    ("schema_version", int, "Rises only if a field changes its meaning. New fields have defaults and do not raise it."),
    ("kind", str, "candidate, update, retraction or flare; among watch alerts, watch, watch_flare or watch_end."),
    ("candidate_id", str, "The same in every message about this object."),
    ("message_id", str, "A message that is delivered twice has the same id."),
    ("sequence", int, "Counts the messages about this object, from 1."),
    ("alert_id", int | None, "The alert that caused this one: the object's newest diaSourceId, or ZTF's candid."),
    ("n_looks", int, "How often the object has been searched."),
    (
        "fap_all_looks",
        float | None,
        "n_looks times fap, at most 1: a bound on the chance that any look scores so high.",
    ),
    ("flare_mjd", float | None, "For a flare: the epoch that is bright."),
    ("flare_predicted_mjd", float | None, "For a flare: when it should peak."),
    ("flare_band", str | None, "For a flare: the bright epoch's band."),
    ("flare_snr", float | None, "For a flare: its significance so far, against the quasar's own wandering."),
]


def derive_schema() -> dict[str, Any]:
    hints = typing.get_type_hints(Result)
    own = [_field(name, hint, MISSING) | {"doc": doc} for name, hint, doc in _OWN_FIELDS]
    return {
        "type": "record",
        "name": "Candidate",
        "namespace": "selflens",
        "doc": "A selflens candidate alert. From object_id on it is the search's result: see docs/outputs.md.",
        "fields": own + [_field(field.name, hints[field.name], field.default) for field in fields(Result)],
    }


def write_messages(file: IO[bytes], messages: Iterable[Message]) -> None:
    fastavro.writer(file, own_schema("candidate"), messages, sync_marker=_SYNC_MARKER)


def encode(message: Message) -> bytes:
    """An Avro container of one record: it carries its schema, so a reader needs no registry."""
    out = io.BytesIO()
    write_messages(out, [message])
    return out.getvalue()


def read_messages(file: IO[bytes]) -> list[Message]:
    try:
        messages: list[Any] = list(fastavro.reader(file, own_schema("candidate")))
    except Exception as error:  # fastavro raises many kinds for a damaged or foreign file
        raise_if_machine_trouble(error)
        raise InputError(f"it is not a file of selflens candidates ({type(error).__name__})") from None
    if any(message["schema_version"] > SCHEMA_VERSION for message in messages):
        raise InputError("a newer selflens wrote these candidates; upgrade this one")
    return messages


def _field(name: str, hint: Any, default: Any) -> dict[str, Any]:
    field = {"name": name, "type": _avro_type(hint)}
    if type(None) in typing.get_args(hint):
        field["default"] = None
    elif default is not MISSING:
        field["default"] = "" if isinstance(default, str) else list(default) if isinstance(default, tuple) else default
    return field


def _avro_type(hint: Any) -> Any:
    if typing.get_origin(hint) in (types.UnionType, typing.Union):
        return sorted(map(_avro_type, typing.get_args(hint)), key=lambda branch: branch != "null")
    if typing.get_origin(hint) is tuple:
        return {"type": "array", "items": _avro_type(typing.get_args(hint)[0])}
    return _AVRO_TYPES[hint]


if __name__ == "__main__":
    schema = derive_schema()
    lines = ",\n".join(f"    {json.dumps(field)}" for field in schema.pop("fields"))
    head = json.dumps(schema, indent=2).removesuffix("\n}")
    own_schema_path("candidate").write_text(f'{head},\n  "fields": [\n{lines}\n  ]\n}}\n', encoding="utf-8")
