"""The page's tables. A row names its object by rank, which the script uses for the filter and the marks."""

from collections.abc import Iterable
from html import escape
from typing import NamedTuple

from broker_plugin.catalog.ranking import Ranking
from broker_plugin.io.text import date_text, is_dated, probability_text
from broker_plugin.plan.flares import Flare
from broker_plugin.plan.output import cells
from broker_plugin.plan.plan import Plan, has_position
from broker_plugin.report import remarks, words
from broker_plugin.report.columns import COLUMNS
from broker_plugin.report.links import links
from broker_plugin.search.coming import next_flare
from broker_plugin.search.result import Result


class Cell(NamedTuple):
    html: str
    value: float | None = None  # to sort by


Row = tuple[int, str, dict[str, Cell]]  # the object's rank, the row's further attributes, and its cells by heading
MARK_CONTROLS = (
    '<button data-mark="good" aria-pressed="false">good</button>'
    '<button data-mark="bad" aria-pressed="false">bad</button>'
    '<input class="comment" placeholder="Comment" aria-label="Comment" maxlength="2000" autocomplete="off" hidden>'
)


class Tables:
    def __init__(self, ranking: Ranking, plan: Plan, plotted: Iterable[int]) -> None:
        self.ranking, self.plan, self.plotted = ranking, plan, set(plotted)
        self.ranks = {result.object_id: rank for rank, result in enumerate(ranking.best, start=1)}

    def ranked(self) -> str:
        return _table("ranking", [self._ranked(rank, result) for rank, result in enumerate(self.ranking.best, start=1)])

    def _ranked(self, rank: int, r: Result) -> Row:
        orbit = {
            "Period (d)": _number(r.period_days, ".2f"),
            "Width (d)": _number(r.flare_width_days, ".1f"),
            "Height (mag)": _number(r.flare_height_mag, ".2f"),
            "Flares": _flares(r),
        }
        said = list(r.vetoes)
        if r.is_watch or not words.is_chance(r):  # the tables give no other object's period
            said.append(remarks.seasonal_warning(r).partition(", which")[0])
        said += r.notes if r.status == "error" else ()
        row = {
            "Rank": _number(rank, "d"),
            "Object": self._name(r),
            "Verdict": Cell(escape(words.verdict(r))),
            "P(binary)": _p_binary(r),
            "FAP": _number(r.fap, ".2g"),
            "FDR": _number(self.ranking.fdr.get(r.fap) if r.is_candidate else None, ".2g"),
            "Score": _number(r.score, "z.1f"),
            **(dict.fromkeys(orbit, Cell("")) if words.is_chance(r) or r.is_watch else orbit),
            "Next flare": self._next_flare(r) if r.is_candidate else Cell(""),
            "Position": _position(r),
            "Remarks": Cell(escape(" ".join(map(remarks.sentence, filter(None, said))))),
            "Mark": Cell(MARK_CONTROLS),
        }
        facts = {
            "class": "candidate" if r.is_candidate else "watch" if r.is_watch else "other",
            "data-id": r.object_id,
            "data-ra": r.ra if has_position(r) else "",
            "data-dec": r.dec if has_position(r) else "",
            "data-words": " ".join([str(r.object_id), words.verdict(r), *said, *r.notes, r.watch_reason or ""]),
        }
        return rank, "".join(f' {name}="{escape(str(value))}"' for name, value in facts.items()), row

    def watched(self) -> str:
        rows: list[Row] = []
        for r in (result for result in self.ranking.best if result.is_watch):
            row = {
                "Rank": _number(self.ranks[r.object_id], "d"),
                "Object": self._name(r),
                "P(binary)": _p_binary(r),
                "Watch score": _number(r.watch_score, ".1f"),
                "Flared": _date(r.strongest_flare_mjd),
                "Likeliest period (d)": _number(words.likeliest_period_days(r), ".1f"),
                "Next flare": self._next_flare(r),
                "Why": Cell(escape(remarks.sentence(r.watch_reason) if r.watch_reason else "")),
            }
            rows.append((self.ranks[r.object_id], "", row))
        return _table("watched", rows)

    def planned(self) -> str:
        rows: list[Row] = []
        for entry in self.plan.entries:
            flare = entry.flare
            values = {"Peak (UTC)": flare.mjd, "Window": flare.mjd - flare.reach_days, "Cadence": flare.cadence_days}
            values |= {"Magnitude": flare.result.median_mag, "Sun": entry.sun_deg, "Moon": entry.moon_deg}
            values |= {"Hours": entry.hours, "P(binary)": flare.result.p_binary}
            values |= {"Width (d)": flare.width_days, "Height (mag)": flare.height_mag}
            row = {title: Cell(escape(text), values.get(title)) for title, text in cells(entry).items()}
            rows.append((self.ranks[flare.result.object_id], "", {"Object": self._name(flare.result)} | row))
        return _table("planned", rows)

    def _name(self, result: Result) -> Cell:
        name, rank = escape(str(result.object_id)), self.ranks[result.object_id]
        link = f' href="#object-{rank}"' * (rank in self.plotted)
        return Cell(f'<a{link} title="{name}">{name}</a>')

    def _next_flare(self, result: Result) -> Cell:
        is_on_our_clock = result.last_mjd is None or is_dated(result.last_mjd)
        flare = next_flare(result, self.plan.options.from_mjd) if is_on_our_clock else None
        if flare is None:
            return Cell("")
        return Cell("too uncertain") if Flare(**vars(flare), result=result).is_lost else _date(flare.mjd)


def links_html(result: Result) -> str:
    elsewhere = links(result.ra or 0, result.dec or 0) if has_position(result) else {}
    return "".join(
        f'<a href="{escape(url)}" target="_blank" rel="noreferrer">{name}</a>' for name, url in elsewhere.items()
    )


def _position(r: Result) -> Cell:
    if not has_position(r):
        return Cell("")
    return Cell(f"<details><summary>{r.ra:.5f} {r.dec:+.5f}</summary>{links_html(r)}</details>", r.ra)


def _flares(r: Result) -> Cell:
    if r.flares_seen and r.second_flares_seen:
        return Cell(f"{r.flares_seen - r.second_flares_seen} + {r.second_flares_seen}", r.flares_seen)
    return _number(r.flares_seen, "d")


def _p_binary(r: Result) -> Cell:
    return Cell("" if r.p_binary is None else probability_text(r.p_binary), r.p_binary)


def _number(value: float | None, form: str) -> Cell:
    return Cell("" if value is None else format(value, form), value)


def _date(mjd: float | None) -> Cell:
    return Cell("" if mjd is None else date_text(mjd), mjd)


def _table(name: str, rows: list[Row]) -> str:
    """Columns that are empty in every row are left out. The rest are explained below the table."""
    titles = [title for title in (rows[0][2] if rows else ()) if any(row[title].html for _, _, row in rows)]
    head = "".join(f'<th class="{COLUMNS[title].style}"><button>{title}</button></th>' for title in titles)
    body = "\n".join(
        f'<tr data-rank="{rank}"{attributes}>{"".join(_cell(title, row[title]) for title in titles)}</tr>'
        for rank, attributes, row in rows
    )
    meanings = "".join(f"<dt>{title}</dt><dd>{escape(COLUMNS[title].meaning)}</dd>" for title in titles)
    return (
        f'<div class="scroll" tabindex="0"><table id="{name}" class="list">'
        f'<thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table></div><p class="more" hidden></p>'
        + f'<details class="meanings"><summary>What the columns mean</summary><dl>{meanings}</dl></details>'
        * bool(rows)
    )


def _cell(title: str, cell: Cell) -> str:
    value = "" if cell.value is None else f' data-value="{float(cell.value)}"'
    return f'<td class="{COLUMNS[title].style}" data-label="{title}"{value}>{cell.html}</td>'
