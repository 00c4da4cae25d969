"""The page's HTML. Every piece of the user's text is escaped here, in tables.py or in summary.py."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from importlib.resources import files
from typing import Any

from broker_plugin.catalog.ranking import Ranking
from broker_plugin.catalog.saved import alert_mjd
from broker_plugin.io.marks import Mark
from broker_plugin.io.text import count, date_text
from broker_plugin.plan.output import heading, left_out
from broker_plugin.plan.plan import Plan
from broker_plugin.report import remarks, words
from broker_plugin.report.summary import details_html
from broker_plugin.report.tables import MARK_CONTROLS, Tables, links_html
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings
from broker_plugin.store.store import Message
from broker_plugin.version import __version__

SIGNATURE = '<meta name="generator" content="selflens">'
_DESCRIPTIONS = {
    "overview": "The light curve, its model and the periodograms",
    "flares": "Each main flare apart",
    "corner": "Corner plot of the orbit's parameters",
    "chance": "The number of objects under each false-alarm probability, beside the number that chance would give",
}
_CONTROLS = """<div id="controls">
<input id="filter" type="search" placeholder="Filter by id, veto or note" aria-label="Filter">
<select id="kind" aria-label="Show"><option value="">Show all</option><option value="candidate">Candidates</option>
<option value="watch">Watch list</option><option value="good">Marked good</option>
<option value="bad">Marked bad</option><option value="none">Unmarked</option></select>
<button id="save">Save marks</button><button id="choose">Load marks</button>
<input id="load" type="file" accept=".csv,.tsv,.txt" hidden><output id="shown"></output></div>
<p id="notice" role="status" hidden></p>"""


@dataclass
class Section:
    """What is shown for one object, or for the run as a whole."""

    images: dict[str, str] = field(default_factory=dict)  # figure name -> path from the page, less its suffix
    has_pdf: bool = False
    warning: str = ""
    alerts: Sequence[Message] = ()


def page_html(
    ranking: Ranking,
    sections: dict[int, Section],
    chance: Section,
    plan: Plan,
    settings: Settings,
    marks: list[Mark],
    records: dict[str, dict[str, Any]],
) -> str:
    """`sections` are keyed by rank, from 1."""
    tables = Tables(ranking, plan, sections)
    parts = [tables.ranked()]
    if chance.images:
        parts += [
            "<h2>The run against chance</h2><p>If the catalogue held only single quasars like those of the "
            "calibration, the counts would follow the background. An excess at the smallest probabilities is "
            "what binaries give. An excess everywhere means that the calibration does not suit these data.</p>",
            _figures(chance),
        ]
    if ranking.n_watched:
        parts += [
            "<h2>Watch list</h2><p>These are not candidates yet, but their flares could be a binary's.</p>",
            tables.watched(),
        ]
    if plan.entries or plan.left_out:
        parts.append("<h2>Observing plan</h2>")
        parts += [f"<p>{escape(heading(plan))}</p>", tables.planned()] if plan.entries else []
        parts += [f"<p>{escape(line)}</p>" for line in left_out(plan)]
    parts += [_section(rank, ranking.best[rank - 1], section, plan) for rank, section in sections.items()]
    style, *scripts = (
        files(__package__).joinpath(name).read_text(encoding="utf-8") for name in ("page.css", "marks.js", "page.js")
    )
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
{SIGNATURE}
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>selflens: {count(ranking.n_candidates, "candidate")}</title>
<style>{style}</style>
</head>
<body>
<h1 id="top">Self-lensing binary candidates</h1>
<p>{_introduction(ranking, len(sections), settings)}</p>
{_CONTROLS}
{"".join(parts)}
<footer>Intervals and errors hold 68%. This page was made by selflens {__version__}.
The method builds on Park et al., arXiv:2512.08427.
{"".join(_record(title, record) for title, record in records.items() if record)}</footer>
<script type="application/json" id="kept-marks">{_marks_json(ranking, marks)}</script>
<script>{"".join(scripts)}</script>
</body>
</html>
"""


def _record(title: str, record: dict[str, Any]) -> str:
    how = "from Python" if record.get("command") is None else f"by <code>{escape(str(record['command']))}</code>"
    versions = ", ".join(f"{name} {version}" for name, version in record.get("versions", {}).items())
    digest = f" Its input has the SHA-256 digest {record['input_sha256']}." if record.get("input_sha256") else ""
    return f"<p>{title} was made {how}" + escape(f" at {record.get('date')}, with {versions}.{digest}") + "</p>"


def _marks_json(ranking: Ranking, marks: list[Mark]) -> str:
    listed = {str(result.object_id) for result in ranking.best}
    own = (mark for mark in marks if str(mark.object_id) in listed)
    records = [{"id": str(m.object_id), "mark": m.mark, "comment": m.comment, "utc": m.marked_utc} for m in own]
    return json.dumps(records).replace("<", "\\u003c")  # so that no comment can end the script


def _introduction(ranking: Ranking, n_plotted: int, settings: Settings) -> str:
    watched = f" and <b>{ranking.n_watched:,} to watch</b>" * bool(ranking.n_watched)
    among = f"{count(ranking.n_searched, 'object')}{' that you chose' * ranking.is_selection}"
    said = [f"The search found <b>{count(ranking.n_candidates, 'candidate')}</b>{watched} among {among}."]
    if n_skipped := ranking.n_objects - ranking.n_searched:
        said.append(f"Another {n_skipped:,} could not be searched.")
    if settings.until_mjd is not None:
        said.append(f"It used only the data up to {date_text(settings.until_mjd)}.")
    if any(result.method == "paper" for result in ranking.best):
        said.append("It used the paper's own method, which gives no false-alarm probability and does no vetting.")
    else:
        said.append(f"A candidate has no veto, and a false-alarm probability (FAP) under {settings.fap_level:g}.")
        if not ranking.is_selection:
            expected = words.rounded(ranking.n_searched * settings.fap_level)
            said.append(f"On average, chance alone would put {expected} of these objects under that level.")
    said.append(f"The table lists the best {len(ranking.best):,}, with plots of {n_plotted} below.")
    return " ".join([*said, "Click a heading to sort."])


def _figures(section: Section) -> str:
    return "".join(
        f'<figure class="{name}"><a href="{stem}.png">'
        f'<img src="{stem}.png" alt="{escape(_DESCRIPTIONS[name])}"></a>'
        + (f'<figcaption><a href="{stem}.pdf">PDF</a></figcaption>' if section.has_pdf else "")
        + "</figure>"
        for name, stem in section.images.items()
    )


def _section(rank: int, result: Result, section: Section, plan: Plan) -> str:
    warning = f'<p class="warning">{escape(section.warning)}</p>' if section.warning else ""
    flares = [words.flare_row(entry.flare, entry.warning) for entry in plan.entries if entry.flare.result is result]
    alerts = "".join(
        f"<li>With data up to {date_text(alert_mjd(message))}: {escape(remarks.alert_sentence(message))}</li>"
        for message in section.alerts
    )
    return (
        f'<section id="object-{rank}" data-rank="{rank}"><h2>{rank}. '
        f'<span class="id">{escape(str(result.object_id))}</span> '
        f'<small>{escape(words.verdict(result))} · <a href="#top">back to the table</a></small></h2>'
        f'<p class="tools"><span class="marking">{MARK_CONTROLS}</span>{links_html(result)}</p>'
        f"{warning}{details_html(result, 'Coming flares (UTC)', flares)}"
        + f'<div class="history alerts"><b>Its alerts</b><ul>{alerts}</ul></div>' * bool(alerts)
        + f'<div class="history marks" hidden><b>Its marks</b><ul></ul></div>{_figures(section)}</section>\n'
    )
