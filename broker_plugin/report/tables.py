"""The page's tables. A row names its object by rank, which the script uses for the filter and the marks."""

from collections.abc import Iterable
from html import escape
from typing import NamedTuple

from broker_plugin.catalog.ranking import Ranking
from broker_plugin.csv_files import guarded
from broker_plugin.io.text import date_text
from broker_plugin.plan.output import cells
from broker_plugin.plan.plan import Plan, why_undated
from broker_plugin.report import words
from broker_plugin.search.result import Result


class Cell(NamedTuple):
    html: str
    value: float | None = None  # to sort by


Row = tuple[int, str, dict[str, Cell]]  # the object's rank, the row's further attributes, and its cells by heading
_KINDS = {"Object": "text id", "Verdict": "text", "Mark": "text", "Why": "text prose", "Warning": "text prose"}
_KINDS |= dict.fromkeys(("Kind", "Peak (UTC)", "Window"), "text")
MARK_BUTTONS = "".join(f'<button data-mark="{mark}" aria-pressed="false">{mark}</button>' for mark in ("good", "bad"))


class Tables:
    def __init__(self, ranking: Ranking, plan: Plan, plotted: Iterable[int]) -> None:
        self.ranking, self.plan, self.plotted = ranking, plan, set(plotted)
        self.ranks = {result.object_id: rank for rank, result in enumerate(ranking.best, start=1)}
        self.next_mjd = {entry.flare.result.object_id: entry.flare.mjd for entry in reversed(plan.entries)}

    def ranked(self) -> str:
        return _table("ranking", [self._ranked(rank, result) for rank, result in enumerate(self.ranking.best, start=1)])

    def _ranked(self, rank: int, r: Result) -> Row:
        orbit = {
            "SNR": _number(r.snr, ".1f"),
            "Period (d)": _number(r.period_days, ".2f"),
            "Width (d)": _number(r.flare_width_days, ".1f"),
            "Height (mag)": _number(r.flare_height_mag, ".2f"),
            "Flares": _number(r.flares_seen, "d"),
        }
        row = {
            "Rank": _number(rank, "d"),
            "Object": self._name(r),
            "Verdict": Cell(f'<span title="{escape("; ".join(r.vetoes))}">{escape(words.verdict(r))}</span>'),
            "FAP": _number(r.fap, ".1e"),
            "FDR": _number(self.ranking.fdr.get(r.fap) if r.is_candidate else None, ".2g"),
            "Score": _number(r.score, ".1f"),
            **(dict.fromkeys(orbit, Cell("")) if words.is_chance(r) or r.is_watch else orbit),
            "Next flare": self._next_flare(r),
            "Epochs": _number(r.n_epochs, "d"),
            "Mark": Cell(MARK_BUTTONS),
        }
        facts = {
            "class": "candidate" if r.is_candidate else "watch" if r.is_watch else "other",
            "data-id": guarded(str(r.object_id)),
            "data-ra": "" if r.ra is None else r.ra,
            "data-dec": "" if r.dec is None else r.dec,
            "data-words": " ".join([str(r.object_id), words.verdict(r), *r.vetoes, *r.notes, r.watch_reason or ""]),
        }
        return rank, "".join(f' {name}="{escape(str(value))}"' for name, value in facts.items()), row

    def watched(self) -> str:
        rows: list[Row] = []
        for place, r in enumerate((result for result in self.ranking.best if result.is_watch), start=1):
            row = {
                "Rank": _number(place, "d"),
                "Object": self._name(r),
                "Watch score": _number(r.watch_score, ".1f"),
                "Flared": _date(r.strongest_flare_mjd),
                "Likeliest period (d)": _number(next(iter(r.watch_periods_days), None), ".1f"),
                "Next flare": self._next_flare(r) if r.object_id in self.next_mjd else Cell(why_undated(r)),
                "Why": Cell(escape(r.watch_reason or "")),
            }
            rows.append((self.ranks[r.object_id], "", row))
        return _table("watched", rows)

    def planned(self) -> str:
        rows: list[Row] = []
        for entry in self.plan.entries:
            flare = entry.flare
            values = {"Peak (UTC)": flare.mjd, "Window": flare.mjd - flare.reach_days, "Cadence": flare.cadence_days}
            values |= {"Magnitude": flare.result.median_mag, "Sun": entry.sun_deg, "Moon": entry.moon_deg}
            values |= {"Hours": entry.hours}
            row = {title: Cell(escape(text), values.get(title)) for title, text in cells(entry).items()}
            rows.append((self.ranks[flare.result.object_id], "", {"Object": self._name(flare.result)} | row))
        return _table("planned", rows)

    def _name(self, result: Result) -> Cell:
        name, rank = escape(str(result.object_id)), self.ranks[result.object_id]
        link = f' href="#object-{rank}"' * (rank in self.plotted)
        return Cell(f'<a{link} title="{name}">{name}</a>')

    def _next_flare(self, result: Result) -> Cell:
        return _date(self.next_mjd.get(result.object_id))


def _number(value: float | None, form: str) -> Cell:
    return Cell("" if value is None else format(value, form), value)


def _date(mjd: float | None) -> Cell:
    return Cell("" if mjd is None else date_text(mjd), mjd)


def _table(name: str, rows: list[Row]) -> str:
    """Columns that are empty in every row are left out."""
    titles = [title for title in (rows[0][2] if rows else ()) if any(row[title].html for _, _, row in rows)]
    head = "".join(f'<th class="{_KINDS.get(title, "")}"><button>{title}</button></th>' for title in titles)
    body = "\n".join(
        f'<tr data-rank="{rank}"{attributes}>{"".join(_cell(title, row[title]) for title in titles)}</tr>'
        for rank, attributes, row in rows
    )
    return (
        f'<div class="scroll" tabindex="0"><table id="{name}" class="list">'
        f"<thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table></div>"
    )


def _cell(title: str, cell: Cell) -> str:
    value = "" if cell.value is None else f' data-value="{float(cell.value)}"'
    return f'<td class="{_KINDS.get(title, "")}" data-label="{title}"{value}>{cell.html}</td>'
