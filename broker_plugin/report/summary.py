"""Results for a terminal, a notebook or the page."""

from collections.abc import Iterable
from html import escape

from broker_plugin.catalog.ranking import Ranking
from broker_plugin.io.text import aligned, date_and_mjd, printable, watch_line
from broker_plugin.report import words
from broker_plugin.search.result import Result

_FEWEST_PRINTED = 20  # a screenful


def ranking_text(ranking: Ranking) -> str:
    """A run's answer, for someone who saves no file: one object in full, or a table with the watch list below."""
    if ranking.n_objects <= 1:
        return "".join(map(result_text, ranking.best))
    shown = [r for place, r in enumerate(ranking.best) if place < _FEWEST_PRINTED or r.is_candidate or r.is_watch]
    rows = [("rank", "object", "verdict", "fap", "fdr", "period (d)", "next flare")]
    for place, r in enumerate(shown, start=1):
        rows.append((
            str(place),
            printable(str(r.object_id)),
            words.verdict(r),
            "" if r.fap is None else f"{r.fap:.1g}",
            f"{ranking.fdr[r.fap]:.2g}" if r.is_candidate and r.fap in ranking.fdr else "",
            "" if r.period_days is None or words.is_chance(r) or r.is_watch else f"{r.period_days:.2f}",
            date_and_mjd(r.next_flare_mjd) if r.is_candidate and r.next_flare_mjd is not None else "",
        ))  # fmt: skip
    lines = [aligned(rows)]
    if n_more := ranking.n_objects - len(shown):
        lines.append(f"... and {n_more:,} more")
    if watched := [watch_line(result) for result in shown if result.is_watch]:
        lines += ["The watch list, with flares shaped like a lens's:", *watched]
    return "\n".join(lines)


def result_text(result: Result) -> str:
    rows = [*words.measurements(result), *words.weighing(result), *words.watching(result)]
    width = max(len(label) for label, _ in rows)
    lines = [f"{label:<{width}}  {value}" for label, value in rows]
    lines += [f"Veto: {veto}" for veto in result.vetoes]
    lines += [*words.vetting(result), *(f"Note: {note}" for note in result.notes)]
    lines += [f"Flare due {date} (MJD {mjd})" for date, mjd in words.coming_flares(result)]
    return "\n  ".join(map(printable, [f"{result.object_id}: {words.verdict(result)}", *lines]))


def result_html(result: Result) -> str:
    """A fragment that needs no style sheet."""
    heading = f"<p><b>{escape(str(result.object_id))}</b>: {escape(words.verdict(result))}</p>"
    flares = [(date, f"MJD {mjd}") for date, mjd in words.coming_flares(result)]
    return f"<div>{heading}{details_html(result, flares)}</div>"


def details_html(result: Result, flares: list[tuple[str, str]]) -> str:
    blocks = [_table(words.measurements(result))]
    remarks = [f"<b>Veto:</b> {escape(veto)}" for veto in result.vetoes]
    remarks += [escape(line) for line in (*words.vetting(result), *(f"Note: {note}" for note in result.notes))]
    if remarks:
        blocks.append(f"<b>Vetting</b><ul>{''.join(f'<li>{remark}</li>' for remark in remarks)}</ul>")
    if weighed := words.weighing(result):
        blocks.append("<b>Weighing the binary</b>" + _table(weighed))
    if watched := words.watching(result):
        blocks.append("<b>Why watch it</b>" + _table(watched))
    if flares:
        blocks.append("<b>Coming flares (UTC)</b>" + _table(flares))
    columns = "".join(f'<div style="flex:1 1 22em">{block}</div>' for block in blocks)
    return f'<div class="details" style="display:flex;flex-wrap:wrap;gap:1em 2em">{columns}</div>'


def _table(rows: Iterable[tuple[str, str]]) -> str:
    cell = 'style="text-align:left"'
    body = "".join(f"<tr><th {cell}>{escape(label)}</th><td {cell}>{escape(value)}</td></tr>" for label, value in rows)
    return f"<table>{body}</table>"
