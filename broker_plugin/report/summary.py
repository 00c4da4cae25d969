"""Results for a terminal, a notebook or the page."""

from collections.abc import Iterable
from html import escape

from broker_plugin.catalog.ranking import Ranking
from broker_plugin.io.text import aligned, date_and_mjd, printable, probability_text, watch_line
from broker_plugin.report import remarks, words
from broker_plugin.search.result import Result

_FEWEST_PRINTED = 20  # a screenful


def ranking_text(ranking: Ranking) -> str:
    """A run's answer, for someone who saves no file: one object in full, or a table with the watch list below."""
    if ranking.n_objects <= 1:
        return "".join(map(result_text, ranking.best))
    shown = [r for place, r in enumerate(ranking.best) if place < _FEWEST_PRINTED or r.is_candidate or r.is_watch]
    rows = [("rank", "object", "verdict", "p_binary", "fap", "fdr", "period (d)", "first flare after the data")]
    for place, r in enumerate(shown, start=1):
        rows.append((
            str(place),
            printable(str(r.object_id)),
            words.verdict(r),
            "" if r.p_binary is None else probability_text(r.p_binary),
            "" if r.fap is None else f"{r.fap:.1g}",
            f"{ranking.fdr[r.fap]:.2g}" if r.is_candidate and r.fap in ranking.fdr else "",
            "" if r.period_days is None or words.is_chance(r) or r.is_watch else f"{r.period_days:.2f}",
            date_and_mjd(r.next_flare_mjd) if r.is_candidate and r.next_flare_mjd is not None else "",
        ))  # fmt: skip
    lines = [aligned(rows)]
    if n_more := ranking.n_objects - len(shown):
        lines.append(f"... and {n_more:,} more")
    if watched := [watch_line(result) for result in shown if result.is_watch]:
        lines += ["The watch list, whose flares could be a binary's:", *watched]
    return "\n".join(lines)


def result_line(result: Result) -> str:
    said = [f"{printable(str(result.object_id))}: {words.verdict(result)}"]
    said += [f"period {result.period_days:.2f} days"] if result.is_candidate and result.period_days else []
    said += [] if result.p_binary is None else [f"p_binary {probability_text(result.p_binary)}"]
    return ", ".join(said + ([] if result.fap is None else [f"fap {result.fap:.1g}"]))


def result_text(result: Result) -> str:
    rows = [*words.measurements(result), *words.weighing(result), *words.watching(result)]
    width = max(len(label) for label, _ in rows)
    lines = [f"{label:<{width}}  {value}" for label, value in rows]
    if weighed := words.hypotheses(result):
        lines.append("What it may be: " + "; ".join(f"{name.lower()} ({chance})" for name, chance in weighed))
    lines += [f"Veto: {veto}" for veto in result.vetoes]
    lines += [*remarks.vetting(result), *(f"Note: {note}" for note in result.notes)]
    lines += [f"Flare forecast for {date} ({details})" for date, details in words.forecast(result)]
    return "\n  ".join(map(printable, [f"{result.object_id}: {words.verdict(result)}", *lines]))


def result_html(result: Result) -> str:
    """A fragment that needs no style sheet."""
    heading = f"<p><b>{escape(str(result.object_id))}</b>: {escape(words.verdict(result))}</p>"
    return f"<div>{heading}{details_html(result, 'Flares forecast after the data (UTC)', words.forecast(result))}</div>"


def details_html(result: Result, flares_title: str, flares: list[tuple[str, str]]) -> str:
    blocks = [_table(words.measurements(result))]
    said = [f"<b>Veto:</b> {escape(remarks.sentence(veto))}" for veto in result.vetoes]
    said += [escape(line) for line in (*remarks.vetting(result), *map(remarks.sentence, result.notes))]
    if said:
        blocks.append(f"<b>Vetting</b><ul>{''.join(f'<li>{remark}</li>' for remark in said)}</ul>")
    for title, rows in (
        ("What it may be, and how probable that is", words.hypotheses(result)),
        ("Weighing the binary", words.weighing(result)),
        ("Why it is watched", words.watching(result)),
        (flares_title, flares),
    ):
        blocks += [f"<b>{title}</b>{_table(rows)}"] * bool(rows)
    columns = "".join(f'<div style="flex:1 1 22em">{block}</div>' for block in blocks)
    return f'<div class="details" style="display:flex;flex-wrap:wrap;gap:1em 2em">{columns}</div>'


def _table(rows: Iterable[tuple[str, str]]) -> str:
    cell = 'style="text-align:left"'
    body = "".join(f"<tr><th {cell}>{escape(label)}</th><td {cell}>{escape(value)}</td></tr>" for label, value in rows)
    return f"<table>{body}</table>"
