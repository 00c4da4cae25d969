"""The line that says how a table was understood."""

from broker_plugin import units
from broker_plugin.io.tables.columns.layout import Part
from broker_plugin.io.tables.columns.names import key
from broker_plugin.io.tables.columns.rows import unit_of
from broker_plugin.io.tables.columns.times import TimeReader
from broker_plugin.io.tables.formats.source import Source
from broker_plugin.io.tables.options import ROLES, ReadOptions


def describe(source: Source, parts: list[Part], options: ReadOptions, clock: TimeReader) -> str:
    first = parts[0]
    what = [source.format, *dict.fromkeys(part.archive.title for part in parts if part.archive.title)]
    if first.nest is not None:
        what.append(f"epochs in {' + '.join(dict.fromkeys(part.nest or 'lists' for part in parts))}")
    shown = {role: first.roles[role][-1].strip() for role in ROLES if role in first.roles}
    said = [", ".join(_column(source, first, role) for role in shown), *_meaning(first)]
    if first.measure.zero_point and isinstance(first.measure.zero_point, str) and "zero_point" not in shown:
        said.append(f"no {first.measure.zero_point.split()[0]}, so all rows are taken to share a zero point")
    if clock.zero:
        said.append(f"times count from {'JD' if clock.zero > units.YEAR_DAYS * 1000 else 'MJD'} {clock.zero:.10g}")
    if first.band:
        said.append(f"columns for each of {', '.join(part.band for part in parts)}")
    elif "band" not in shown:
        said.append("one band")
    if options.one_object:
        said.append("all one object")
    elif "object_id" not in shown:
        said.append(_without_ids(source, first, set(shown.values())))
    if not shown.keys() & {"mag_err", "flux_err"}:
        said.append("no errors, so they are estimated from the scatter")
    if source.decimal == ",":
        said.append("decimal commas")
    return f"{', '.join(what)}: {'; '.join(said)}"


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


def _without_ids(source: Source, part: Part, used: set[str]) -> str:
    if part.archive.title == "SNANA" and part.nest is None:
        return "no ids, so an object ends at each MJD of -777"
    said = "no ids, so one object" if part.nest is None or source.is_one_record else "no ids, so an object a row"
    doubtful = [name for name in source.schema.names if key(name).endswith(("id", "name")) and name not in used]
    if doubtful and not part.archive.title:
        said += f" (if {doubtful[0]} names objects, give --columns object_id={doubtful[0]})"
    return said
