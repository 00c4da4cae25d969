"""The page's HTML. Every piece of the user's text is escaped here, in tables.py or in summary.py."""

import hashlib
from dataclasses import dataclass, field
from html import escape
from importlib.resources import files

from broker_plugin.catalog.ranking import Ranking
from broker_plugin.io.text import count
from broker_plugin.plan.output import heading
from broker_plugin.plan.plan import Plan, has_position
from broker_plugin.report import words
from broker_plugin.report.links import links
from broker_plugin.report.summary import details_html
from broker_plugin.report.tables import MARK_BUTTONS, Tables
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings
from broker_plugin.version import __version__

SIGNATURE = '<meta name="generator" content="selflens">'
_DESCRIPTIONS = {
    "overview": "The light curve, its model and the periodograms",
    "flares": "Each flare apart",
    "corner": "Corner plot of the orbit's parameters",
}
_CONTROLS = """<div id="controls">
<input id="filter" type="search" placeholder="Filter by id, veto or note" aria-label="Filter">
<select id="kind" aria-label="Show"><option value="">Show all</option><option value="candidate">Candidates</option>
<option value="watch">Watch list</option><option value="good">Marked good</option>
<option value="bad">Marked bad</option><option value="unmarked">Unmarked</option></select>
<button id="save">Save marks as CSV</button><output id="shown"></output></div>"""


@dataclass
class Section:
    """What is drawn for one object."""

    images: dict[str, str] = field(default_factory=dict)  # figure name -> path from the page, less its suffix
    has_pdf: bool = False
    warning: str = ""


def page_html(ranking: Ranking, sections: dict[int, Section], plan: Plan, settings: Settings) -> str:
    """`sections` are keyed by rank, from 1."""
    assets, tables = files(__package__), Tables(ranking, plan, sections)
    parts = [tables.ranked()]
    if ranking.n_watched:
        parts += [
            "<h2>Watch list</h2><p>Not candidates yet, but with flares shaped like a lens's.</p>",
            tables.watched(),
        ]
    if plan.entries:
        parts += [f"<h2>Observing plan</h2><p>{escape(heading(plan))}.</p>", tables.planned()]
    parts += [_section(rank, ranking.best[rank - 1], section, plan) for rank, section in sections.items()]
    # A browser keeps the marks under this name, so a report made again on the same objects still has them.
    run = hashlib.sha256(repr(sorted(str(result.object_id) for result in ranking.best)).encode()).hexdigest()[:16]
    return f"""<!doctype html>
<html lang="en" data-run="{run}">
<head>
<meta charset="utf-8">
{SIGNATURE}
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>selflens: {count(ranking.n_candidates, "candidate")}</title>
<style>{assets.joinpath("page.css").read_text(encoding="utf-8")}</style>
</head>
<body>
<h1 id="top">Self-lensing binary candidates</h1>
<p>{_introduction(ranking, len(sections), settings)}</p>
{_CONTROLS}
{"".join(parts)}
<footer>Intervals and errors hold 68%. Page made by selflens {__version__}.
The method builds on Park et al., arXiv:2512.08427.</footer>
<script>{assets.joinpath("page.js").read_text(encoding="utf-8")}</script>
</body>
</html>
"""


def _introduction(ranking: Ranking, n_plotted: int, settings: Settings) -> str:
    skipped = ranking.n_objects - ranking.n_searched
    watched = f" and <b>{ranking.n_watched:,} to watch</b>" * bool(ranking.n_watched)
    meaning = f"A candidate has no veto and a false-alarm probability (FAP) under {settings.fap_level:g}"
    if not ranking.is_selection:
        meaning += f"; chance alone would put about {_about(ranking.n_searched * settings.fap_level)} under that level"
    if ranking.fdr:
        meaning += ". Its false-discovery rate (FDR) is the share of chance to expect in a list that goes down to it"
    if any(result.method == "paper" for result in ranking.best):
        meaning = "This is the paper's own method, which gives no false-alarm probability and does no vetting"
    return (
        f"<b>{count(ranking.n_candidates, 'candidate')}</b>{watched} among {count(ranking.n_searched, 'object')} "
        f"{'chosen' if ranking.is_selection else 'searched'}{f' ({skipped:,} more not searched)' * bool(skipped)}. "
        f"{meaning}. The table lists the best {len(ranking.best):,}, with plots of {n_plotted}. Headings sort it."
    )


def _about(number: float) -> str:
    return f"{number:,.0f}" if number >= 10 else f"{number:.2g}"


def _section(rank: int, result: Result, section: Section, plan: Plan) -> str:
    figures = "".join(
        f'<figure class="{name}"><a href="{stem}.png">'
        f'<img src="{stem}.png" alt="{escape(_DESCRIPTIONS[name])}"></a>'
        + (f'<figcaption><a href="{stem}.pdf">PDF</a></figcaption>' if section.has_pdf else "")
        + "</figure>"
        for name, stem in section.images.items()
    )
    elsewhere = links(result.ra or 0, result.dec or 0) if has_position(result) else {}
    anchors = "".join(
        f'<a href="{escape(url)}" target="_blank" rel="noreferrer">{name}</a>' for name, url in elsewhere.items()
    )
    warning = f'<p class="warning">{escape(section.warning)}</p>' if section.warning else ""
    flares = [words.planned_flare(entry) for entry in plan.entries if entry.flare.result is result]
    return (
        f'<section id="object-{rank}" data-rank="{rank}"><h2>{rank}. '
        f'<span class="id">{escape(str(result.object_id))}</span> '
        f'<small>{escape(words.verdict(result))} · <a href="#top">back to the table</a></small></h2>'
        f'<p class="tools"><span>{MARK_BUTTONS}</span>{anchors}</p>'
        f"{warning}{details_html(result, flares)}{figures}</section>\n"
    )
