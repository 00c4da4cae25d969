"""Turns a writer's Avro schema into the instructions that walk.py follows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from broker_plugin.io.alerts import rubin, walk
from broker_plugin.io.alerts.alert import BadPacket

_MAX_INSTRUCTIONS = 50_000
_MARKS = ({"diaSource"}, {"candidate", "objectId"}, {"oid", "sources", "forced_sources"})  # Rubin's, ZTF's, ALeRCE's
_VALUES = {
    "float": walk.FLOAT, "double": walk.DOUBLE, "boolean": walk.BOOLEAN,
    "int": walk.LONG, "long": walk.LONG, "string": walk.BYTES, "bytes": walk.BYTES,
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Plan:
    schema: Any  # as parsed by fastavro
    instructions: NDArray[np.int64]
    keeps_photometry: bool  # if not, the walk only checks the record, and fastavro then reads it


def make_plan(schema: Any) -> Plan:
    try:
        return _make_plan(schema)
    except (AttributeError, KeyError, TypeError):  # fastavro lets some malformed schemas through
        raise BadPacket("its Avro schema is not valid") from None


def _make_plan(schema: Any) -> Plan:
    fields = schema.get("fields", []) if isinstance(schema, dict) else []
    names = {field["name"] for field in fields}
    if not any(marks <= names for marks in _MARKS):
        raise BadPacket("its Avro schema is not that of a Rubin, ELAsTiCC or ZTF alert with its photometry")
    planner = _Planner(schema["__named_schemas"])
    for field in fields:
        planner.add(field["type"], 0, row_kind=rubin.ROW_KINDS.get(field["name"]))
    instructions = np.array(planner.steps, dtype=np.int64).reshape(-1, 3)
    return Plan(schema, instructions, "diaSource" in names and planner.types_as_expected)


class _Planner:
    def __init__(self, named: dict[str, Any]) -> None:
        self.named = named
        self.steps: list[list[int]] = []
        self.types_as_expected = True

    def add(self, schema: Any, depth: int, row_kind: int | None = None, field: str = "") -> None:
        """`row_kind` makes each record here a row of the table; `field` names a field of such a row."""
        if depth >= walk.MAX_DEPTH or len(self.steps) > _MAX_INSTRUCTIONS:
            raise BadPacket("its Avro schema is recursive or too large to be an alert's")
        if isinstance(schema, list):
            return self._add_union(schema, depth, row_kind, field)
        if isinstance(schema, str):
            schema = self.named.get(schema, schema)
        kind = _type_name(schema)
        if kind in _VALUES:
            self._emit(_VALUES[kind], self._column(field, kind))
        elif kind != "null":
            self._column(field, kind)
            self._add_compound(schema, kind, depth + 1, row_kind)

    def _add_compound(self, schema: Any, kind: str, depth: int, row_kind: int | None) -> None:
        if kind == "enum":
            self._emit(walk.LONG)
        elif kind == "fixed":
            if not isinstance(schema["size"], int) or not 0 <= schema["size"] < 2**31:
                raise BadPacket("its Avro schema has a fixed type of impossible size")
            self._emit(walk.FIXED, schema["size"])
        elif kind in ("array", "map"):
            self._emit(walk.OPEN)
            top = len(self.steps)
            following = self._emit(walk.NEXT)
            if kind == "map":
                self._emit(walk.BYTES)
            self.add(schema["items" if kind == "array" else "values"], depth, row_kind)
            self._emit(walk.JUMP, top)
            following[1] = len(self.steps)
        else:
            # Even an empty record gets an instruction, so that the limit on them also limits this recursion.
            self._emit(*((walk.FIXED, 0) if row_kind is None else (walk.ROW, row_kind)))
            for field in schema["fields"]:
                self.add(field["type"], depth, field="" if row_kind is None else field["name"])

    def _add_union(self, branches: list[Any], depth: int, row_kind: int | None, field: str) -> None:
        kinds = [_type_name(branch) for branch in branches]
        if len(kinds) == 2 and "null" in kinds and (kind := kinds[1 - kinds.index("null")]) in _VALUES:
            self._emit(_VALUES[kind], self._column(field, kind), kinds.index("null"))
            return
        self._emit(walk.UNION, len(branches))
        entries, exits = [self._emit(walk.JUMP) for _ in branches], []
        for entry, branch in zip(entries, branches, strict=True):
            entry[1] = len(self.steps)
            self.add(branch, depth + 1, row_kind, field)
            exits.append(self._emit(walk.JUMP))
        for jump in exits:
            jump[1] = len(self.steps)

    def _column(self, field: str, kind: str) -> int:
        if field not in rubin.FIELDS:
            return -1
        column, kinds = rubin.FIELDS[field]
        self.types_as_expected &= kind in kinds
        return column if kind in kinds else -1

    def _emit(self, operation: int, argument: int = -1, null_branch: int = -1) -> list[int]:
        self.steps.append([operation, argument, null_branch])
        return self.steps[-1]


def _type_name(schema: Any) -> str:
    return schema["type"] if isinstance(schema, dict) else str(schema)
