"""`check` from results and light curves to a table, its plots and its summary. docs/check.md explains the columns."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from broker_plugin.catalog.reading import searched_curves
from broker_plugin.csv_files import write_csv
from broker_plugin.errors import InputError
from broker_plugin.followup.check import NO_CURVE, Check, check_all, has_forecast
from broker_plugin.io.atomic import replacing
from broker_plugin.io.tables.curves.assembly import BadObject
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.io.text import aligned, count, printable
from broker_plugin.lightcurve import LightCurve
from broker_plugin.search.check import ABSENT, CONFIRMED, NOT_OBSERVED, OPEN, REFUTED, SEEN
from broker_plugin.search.merit import merit
from broker_plugin.search.result import Result

FORMAT_VERSION = 1
MOST_PLOTTED = 100  # each costs about half a second
_MOST_PRINTED = 50
_OUR_PLOTS = re.compile(r"\d{4,}-check\.png")
_FLOATS = pa.list_(pa.float64())
_COLUMNS: dict[str, tuple[pa.DataType, Callable[[Check], Any]]] = {
    "kind": (pa.string(), lambda c: "watch" if c.result.is_watch else "candidate"),
    "outcome": (pa.string(), lambda c: c.outcome),
    "log_odds": (pa.float64(), lambda c: c.log_odds),
    "chance": (pa.float64(), lambda c: c.chance),
    "forecast_made_mjd": (pa.float64(), lambda c: c.result.last_mjd),
    "n_later_epochs": (pa.int64(), lambda c: c.n_later_epochs),
    "period_days": (pa.float64(), lambda c: c.flares[0].flare.period_days if c.flares else None),
    "flares_mjd": (_FLOATS, lambda c: [judged.flare.mjd for judged in c.flares]),
    "flares_err_days": (_FLOATS, lambda c: [judged.flare.err_days for judged in c.flares]),
    "flares_status": (pa.list_(pa.string()), lambda c: [judged.status for judged in c.flares]),
    "flares_log_ratio": (_FLOATS, lambda c: [judged.log_ratio for judged in c.flares]),
    "note": (pa.string(), lambda c: c.note or None),
}


def later_curves(
    results: Sequence[Result],
    inputs: Sequence[Any],
    options: ReadOptions,
    match_radius_arcsec: float | None,
    say: Callable[[str], None],
) -> Iterator[LightCurve | BadObject]:
    """To match by position every light curve must be read. Otherwise only those with a forecast's id are."""
    only = None if match_radius_arcsec else [result.object_id for result in results if has_forecast(result)]
    if only != []:
        yield from searched_curves(inputs, options, match_radius_arcsec if len(inputs) > 1 else None, only, say)


def check_table(
    results: Sequence[Result],
    curves: Iterable[LightCurve | BadObject],
    match_radius_arcsec: float | None = None,
    plots: Path | None = None,
    advance: Callable[[], object] = lambda: None,
) -> pa.Table:
    """A row for each result, best first. Plots are named by their row, from 1, so that an id never names a path."""
    results = sorted(results, key=merit)
    row_of = {str(result.object_id): row for row, result in enumerate(results)}
    if len(row_of) < len(results):
        raise InputError("two of the results have one object_id; give each object once")
    testable = [str(result.object_id) for result in results if has_forecast(result)]
    if plots:
        plots.mkdir(parents=True, exist_ok=True)
        for old in filter(lambda path: _OUR_PLOTS.fullmatch(path.name), plots.iterdir()):
            old.unlink()
    rows = {}
    for check in check_all(results, curves, match_radius_arcsec):
        row, plot = row_of[str(check.object_id)], None
        if plots and not check.note and str(check.object_id) in testable[:MOST_PLOTTED]:
            _save_plot(check, plots / (plot := f"{row + 1:04d}-check.png"))
        rows[row] = {name: value(check) for name, (_, value) in _COLUMNS.items()}
        rows[row] |= {"object_id": check.object_id, "plot": plot}
        advance()
    if testable and sum(cells["note"] == NO_CURVE for cells in rows.values()) == len(testable):
        raise InputError(
            "none of the objects is in the light curves; if these have other ids, give --match-radius-arcsec, "
            "or --one-object ID for one object's file"
        )
    text_ids = any(isinstance(result.object_id, str) for result in results)
    types = {"object_id": pa.string() if text_ids else pa.int64()} | {
        name: kind for name, (kind, _) in _COLUMNS.items()
    }
    ordered = [rows[row] | ({"object_id": str(rows[row]["object_id"])} if text_ids else {}) for row in sorted(rows)]
    return pa.Table.from_pylist(ordered, pa.schema([*types.items(), ("plot", pa.string())]))


def _save_plot(check: Check, path: Path) -> None:
    from broker_plugin.report.forecast import forecast_figure

    assert check.curve is not None
    with replacing(path) as temporary:
        forecast_figure(check.result, check.curve, check.judgement).savefig(temporary, format="png", dpi=130)


def check_name(path: Path) -> None:
    if path.suffix.lower() not in (".parquet", ".csv"):
        raise InputError(f"{path}: the outcomes are written as .parquet or .csv; end the name with one of those")


def write_checks(table: pa.Table, path: Path, record: dict[str, Any]) -> None:
    """`record` is from `run_record`. Only Parquet has a place for it."""
    with replacing(path) as temporary:
        if path.suffix.lower() == ".csv":
            rows = ([*row.values(), FORMAT_VERSION] for row in table.to_pylist())
            write_csv(temporary, [*table.column_names, "format_version"], rows)
        else:
            about = json.dumps({"format_version": FORMAT_VERSION, "provenance": record})
            pq.write_table(table.replace_schema_metadata({"selflens": about}), temporary, compression="zstd")


def checks_text(table: pa.Table) -> str:
    rows, lines = table.to_pylist(), []
    for kind, name in (("candidate", "candidate"), ("watch", "watched object")):
        if outcomes := Counter(row["outcome"] for row in rows if row["kind"] == kind):
            said = ", ".join(f"{outcomes[outcome]:,} {outcome}" for outcome in (CONFIRMED, REFUTED, OPEN))
            lines.append(f"{count(outcomes.total(), name)}: {said}")
    for note, n in Counter(row["note"] for row in rows if row["note"]).most_common(5):
        lines.append(f"{n:,} could not be tested: {printable(note)}")
    if tested := [row for row in rows if not row["note"]]:
        cells: list[tuple[str, ...]] = [
            ("object", "kind", "outcome", "ln odds", "chance", "flares seen", "absent", "not observed")
        ]
        for row in tested[:_MOST_PRINTED]:
            cells.append((
                printable(str(row["object_id"])), row["kind"], row["outcome"], f"{row['log_odds']:z.1f}",
                f"{row['chance']:.1g}" if row["log_odds"] > 0 else "",
                *(str(row["flares_status"].count(status)) for status in (SEEN, ABSENT, NOT_OBSERVED)),
            ))  # fmt: skip
        lines.append(aligned(cells))
        lines += [f"... and {len(tested) - _MOST_PRINTED:,} more, which --out saves"] * (len(tested) > _MOST_PRINTED)
    return "\n".join(lines) or "There is nothing to check: no object is a candidate or on the watch list."
