"""The line that says how a table was understood."""

from broker_plugin import units
from broker_plugin.io.tables.columns.layout import Part
from broker_plugin.io.tables.columns.rows import unit_of
from broker_plugin.io.tables.columns.times import TimeReader
from broker_plugin.io.tables.formats.source import Source
from broker_plugin.io.tables.options import ROLES, ReadOptions

_N_NAMED = 12


def describe(source: Source, parts: list[Part], options: ReadOptions, clock: TimeReader, unused: list[str]) -> str:
    first = parts[0]
    what = [source.format, *dict.fromkeys(part.archive.title for part in parts if part.archive.title)]
    if first.nest is not None:
        what.append(f"epochs in {' + '.join(dict.fromkeys(part.nest or 'lists' for part in parts))}")
    shown = {role: first.roles[role][-1].strip() for role in (*ROLES, "clock") if role in first.roles}
    said = [", ".join(_column(source, first, role) for role in shown), *_meaning(first)]
    if first.measure.zero_point_column and "zero_point" not in shown:
        shared = f"the zero point {first.measure.zero_point}" if first.measure.zero_point else "a zero point"
        said.append(f"no {first.measure.zero_point_column.split()[0]}, so all rows are taken to share {shared}")
    if clock.zero:
        said.append(f"times count from {'JD' if clock.zero > units.YEAR_DAYS * 1000 else 'MJD'} {clock.zero:.10g}")
    if first.band:
        said.append(f"band{'s' * (len(parts) > 1)} {', '.join(part.band for part in parts)}")
    elif "band" not in shown:
        said.append("one band")
    if options.one_object:
        said.append("all one object")
    elif "object_id" not in shown:
        said.append(_without_ids(source, first))
    if not shown.keys() & {"mag_err", "flux_err"}:
        said.append("no errors, so they are estimated from the scatter")
    if source.decimal == ",":
        said.append("decimal commas")
    for mark, words in (("if ", "rows are dropped by"), ("by ", "levels are compared by")):
        if found := {path[-1].strip(): 0 for part in parts for role, path in part.roles.items() if role[:3] == mark}:
            said.append(f"{words} {listed(list(found))}")
    if unused:
        said.append(f"left out: {listed(unused)}")
    return f"{', '.join(what)}: {'; '.join(said)}"


def listed(names: list[str]) -> str:
    more = f" and {len(names) - _N_NAMED} more" if len(names) > _N_NAMED else ""
    return ", ".join(name[:40] for name in names[:_N_NAMED]) + more


def _column(source: Source, part: Part, role: str) -> str:
    name = part.roles[role][-1].strip()
    unit = unit_of(source, part.roles[role]).text or (part.measure.unit if role == part.measure.role else "")
    return (name if role == name else f"{role}={name}") + (f" [{unit}]" if unit not in name else "")


def _meaning(part: Part) -> list[str]:
    added = [part.roles[role][-1].strip() for role in ("direct", "template", "ref_mag") if role in part.roles]
    if part.roles.keys() & {"direct", "template"}:
        return [f"difference flux, plus a constant for each band and template from {added[0]}"]
    if added or part.measure.doubt:
        return [f"difference flux, plus that of {added[0]}" if added else part.measure.doubt]
    said = ["difference flux"] if part.measure.is_difference and "ref_flux" not in part.roles else []
    if other := part.otherwise:
        said.append(f"{other.roles[other.measure.role][-1].strip()} with its sign where that is missing")
    return said


def _without_ids(source: Source, part: Part) -> str:
    if part.archive.title == "SNANA" and part.nest is None:
        return "no ids, so an object ends at each MJD of -777"
    return "no ids, so one object" if part.nest is None or source.is_one_record else "no ids, so an object a row"
