"""The page's HTML. Every piece of the user's text is escaped here or in summary.py."""

from collections.abc import Callable
from dataclasses import dataclass, field
from html import escape
from importlib.resources import files

from broker_plugin.catalog.ranking import Ranking
from broker_plugin.io.text import count, date_text
from broker_plugin.report import words
from broker_plugin.report.summary import details_html
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings
from broker_plugin.version import __version__

SIGNATURE = '<meta name="generator" content="selflens">'
_DESCRIPTIONS = {
    "overview": "The light curve, its model and the periodograms",
    "flares": "Each flare apart",
    "corner": "Corner plot of the orbit's parameters",
}
_NUMBER_COLUMNS: list[tuple[str, str, Callable[[float], str]]] = [
    ("FAP", "fap", "{:.1e}".format),
    ("Score", "score", "{:.1f}".format),
    ("SNR", "snr", "{:.1f}".format),
    ("Period (d)", "period_days", "{:.2f}".format),
    ("Width (d)", "flare_width_days", "{:.1f}".format),
    ("Height (mag)", "flare_height_mag", "{:.2f}".format),
    ("Flares", "flares_seen", str),
    ("Next flare", "next_flare_mjd", date_text),
    ("Epochs", "n_epochs", str),
]
_OF_THE_ORBIT = ("snr", "period_days", "flare_width_days", "flare_height_mag", "flares_seen")


@dataclass
class Section:
    """What is drawn for one object."""

    images: dict[str, str] = field(default_factory=dict)  # figure name -> path from the page, less its suffix
    has_pdf: bool = False
    warning: str = ""


def page_html(ranking: Ranking, sections: list[Section], settings: Settings) -> str:
    """`sections` go with the first of `ranking.best`."""
    assets = files(__package__)
    heads = [("Rank", "number"), ("Object", "text"), ("Verdict", "text"), *((c[0], "number") for c in _NUMBER_COLUMNS)]
    header = "".join(f'<th class="{kind}"><button>{title}</button></th>' for title, kind in heads)
    rows = "\n".join(_row(rank, result, rank <= len(sections)) for rank, result in enumerate(ranking.best, start=1))
    parts = zip(ranking.best, sections, strict=False)
    return f"""<!doctype html>
<html lang="en">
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
<div class="scroll" tabindex="0"><table id="ranking"><thead><tr>{header}</tr></thead><tbody>
{rows}
</tbody></table></div>
{"".join(_section(rank, result, section) for rank, (result, section) in enumerate(parts, start=1))}
<footer>Intervals and errors hold 68%. Page made by selflens {__version__}.
The method builds on Park et al., arXiv:2512.08427.</footer>
<script>{assets.joinpath("page.js").read_text(encoding="utf-8")}</script>
</body>
</html>
"""


def _introduction(ranking: Ranking, n_plotted: int, settings: Settings) -> str:
    skipped = ranking.n_objects - ranking.n_searched
    meaning = (
        f"A candidate has no veto and a false-alarm probability (FAP) under {settings.fap_level:g}; "
        f"chance alone would put about {_about(ranking.n_searched * settings.fap_level)} under that level."
    )
    if any(result.method == "paper" for result in ranking.best):
        meaning = "This is the paper's own method, which gives no false-alarm probability and does no vetting."
    return (
        f"<b>{count(ranking.n_candidates, 'candidate')}</b> among {count(ranking.n_searched, 'object')} "
        f"searched{f' ({skipped:,} more could not be)' if skipped else ''}. {meaning} "
        f"The table lists the best {len(ranking.best):,}, with plots of the first {n_plotted}. Click a heading to sort."
    )


def _about(number: float) -> str:
    return f"{number:,.0f}" if number >= 10 else f"{number:.2g}"


def _row(rank: int, result: Result, linked: bool) -> str:
    name = escape(str(result.object_id))
    cells = [
        f'<td data-value="{rank}">{rank}</td>',
        f'<td class="text id"><a href="#object-{rank}">{name}</a></td>'
        if linked
        else f'<td class="text id">{name}</td>',
        f'<td class="text" title="{escape("; ".join(result.vetoes))}">{escape(words.verdict(result))}</td>',
    ]
    for _, name, text in _NUMBER_COLUMNS:
        value = getattr(result, name)
        if name == "next_flare_mjd" and not result.is_candidate:  # nobody should book a telescope on it
            value = None
        if name in _OF_THE_ORBIT and words.is_chance(result):
            value = None
        cells.append("<td></td>" if value is None else f'<td data-value="{float(value)}">{text(value)}</td>')
    return f'<tr class="{"candidate" if result.is_candidate else "other"}">{"".join(cells)}</tr>'


def _section(rank: int, result: Result, section: Section) -> str:
    figures = "".join(
        f'<figure class="{name}"><a href="{stem}.png"><img src="{stem}.png" alt="{escape(_DESCRIPTIONS[name])}"></a>'
        + (f'<figcaption><a href="{stem}.pdf">PDF</a></figcaption>' if section.has_pdf else "")
        + "</figure>"
        for name, stem in section.images.items()
    )
    warning = f'<p class="warning">{escape(section.warning)}</p>' if section.warning else ""
    return (
        f'<section id="object-{rank}"><h2>{rank}. <span class="id">{escape(str(result.object_id))}</span> '
        f'<small>{escape(words.verdict(result))} · <a href="#top">back to the table</a></small></h2>'
        f"{warning}{details_html(result)}{figures}</section>\n"
    )
