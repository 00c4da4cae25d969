"""The report: one static page, and its figures in a folder beside it."""

import logging
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure
from tqdm import tqdm

from broker_plugin.catalog.ranking import MOST_ROWS, Ranking
from broker_plugin.catalog.saved import SavedResults, open_results
from broker_plugin.errors import InputError, writing_to
from broker_plugin.io.atomic import replacing
from broker_plugin.io.locks import holding
from broker_plugin.io.provenance import run_record
from broker_plugin.lightcurve import LightCurve, ObjectId
from broker_plugin.plan.options import PlanOptions
from broker_plugin.plan.plan import make_plan
from broker_plugin.report.chance import chance_figure
from broker_plugin.report.figure import figures
from broker_plugin.report.layout import SIGNATURE, Section, page_html
from broker_plugin.report.style import house_style, shortened
from broker_plugin.search.chance import Calibration, load_calibration
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings

FEWEST_PLOTTED, MOST_PLOTTED = 5, 100  # unless the user gives a number
MOST_WATCHED_PLOTTED = 20  # each costs a second or two
_FEWEST_COUNTED = 20  # guessed: fewer objects say nothing about the background
_OUR_FIGURES = re.compile(r"(\d{4}-(overview|flares|corner)|chance)\.(png|pdf)")
_log = logging.getLogger(__name__)


def write_report(
    folder: str | Path,
    results: SavedResults | Iterable[Result],
    curve_of: Callable[[list[ObjectId]], Iterable[LightCurve]],
    settings: Settings | None = None,
    top: int | None = None,
    pdf: bool = False,
    plan_options: PlanOptions | None = None,
    command: Sequence[str] | None = None,
) -> Path:
    """Rank the results, search the `top` ones again to plot them, and return the page's path.

    `command` holds the words after `selflens`, which the page records.
    """
    folder, settings = Path(folder), settings or Settings()
    page = check_folder(folder)
    if top is not None and not 0 <= top <= MOST_ROWS:
        raise InputError(f"top is {top}: give 0 to {MOST_ROWS}")
    with open_results(results) as saved:
        ranking, marks = saved.ranking(top or 0), saved.marks()
        records = {"The search": saved.record(), "This page": run_record(command, saved.digest())}
        plotted = _to_plot(ranking, top)
        alerts = {place: saved.alerts(result.object_id) for place, result in plotted.items()}
    plan = make_plan(ranking.best, plan_options or PlanOptions(), marks)
    ids = [result.object_id for result in plotted.values()]
    curves = {str(curve.object_id): curve for curve in curve_of(ids)} if ids else {}

    (folder / "figures").mkdir(parents=True, exist_ok=True)
    # Figures are named by rank, so that an id never names a path. Two reports at once would therefore mix them.
    with holding(folder / "figures", f"{folder}: another report is being written there; wait, or give another folder"):
        page.unlink(missing_ok=True)  # if we are interrupted, an old page must not show another object's new figures
        for old in (folder / "figures").iterdir():
            if _OUR_FIGURES.fullmatch(old.name):
                old.unlink()
        sections = {}
        for place, result in tqdm(plotted.items(), "plotting", unit=" objects", disable=None):
            section = _draw(folder, f"figures/{place:04d}", result, curves.get(str(result.object_id)), settings, pdf)
            sections[place] = replace(section, alerts=alerts[place])
        chance = _draw_chance(folder, ranking, settings, pdf)
        text = page_html(ranking, sections, chance, plan, settings, marks, records)
        with replacing(page) as temporary:
            temporary.write_text(text, encoding="utf-8", errors="replace")
    if troubled := [(plotted[place], section) for place, section in sections.items() if section.warning]:
        result, section = troubled[0]
        more = f" The page has warnings on {len(troubled) - 1} more." * (len(troubled) > 1)
        _log.warning("object %s: %s%s", shortened(result.object_id), section.warning.strip(), more)
    return page


def _to_plot(ranking: Ranking, top: int | None) -> dict[int, Result]:
    """By rank."""
    ranked = list(enumerate(ranking.best, start=1))
    if top is not None or ranking.is_selection:
        return dict(ranked[:top])
    candidates, watched = (
        [pair for pair in ranked if pair[1].is_candidate],
        [pair for pair in ranked if pair[1].is_watch],
    )
    return dict(ranked[:FEWEST_PLOTTED] + candidates[:MOST_PLOTTED] + watched[:MOST_WATCHED_PLOTTED])


def check_folder(folder: Path) -> Path:
    """The page's path, if it is free or holds an earlier report."""
    page = folder / "index.html"
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file: give a folder for the report")
    if page.exists() and SIGNATURE.encode() not in page.read_bytes():
        raise InputError(f"{page} is not a selflens report, so it is left alone: give another folder")
    return page


def _draw(
    folder: Path, prefix: str, result: Result, curve: LightCurve | None, settings: Settings, pdf: bool
) -> Section:
    from broker_plugin.methods import analyse

    if curve is None:
        return Section(warning="No plots: this object's light curve is not in the input.")
    analysis = analyse(curve, settings)
    section = Section(has_pdf=pdf, warning=_disagreement(result, analysis.result))
    try:
        with house_style(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the page shows such an id in full
            for name, figure in figures(analysis):
                section.images[name] = _save(figure, folder, f"{prefix}-{name}", pdf)
    except (ValueError, ArithmeticError) as error:  # one odd object must not cost the rest their page
        section.warning += f" A plot failed: {error}"
    return section


def _draw_chance(folder: Path, ranking: Ranking, settings: Settings, pdf: bool) -> Section:
    if ranking.is_selection or ranking.counts.n_objects < _FEWEST_COUNTED:
        return Section()
    try:
        calibration: Calibration | None = load_calibration(settings.calibration)
    except InputError:  # the file has moved since the search, and the plot can do without its bound
        calibration = None
    if calibration and any(result.calibration not in (None, calibration.name) for result in ranking.best):
        calibration = None
    with house_style():
        figure = chance_figure(ranking.counts, settings.fap_level, calibration)
        return Section({"chance": _save(figure, folder, "figures/chance", pdf)}, pdf)


def _save(figure: Figure, folder: Path, stem: str, pdf: bool) -> str:
    for suffix in ("png", "pdf") if pdf else ("png",):
        with writing_to(path := folder / f"{stem}.{suffix}"):
            figure.savefig(path, dpi=300 if suffix == "pdf" else 150)
    return stem


def _disagreement(listed: Result, plotted: Result) -> str:
    periods = listed.period_days or 0, plotted.period_days or 0
    same_period = abs(periods[0] - periods[1]) <= 1e-3 * max(periods)
    if same_period and (listed.n_epochs, listed.is_candidate) == (plotted.n_epochs, plotted.is_candidate):
        return ""
    return (
        f"The plots come from a new search, of {plotted.n_epochs} epochs, which does not match the values here: "
        "the data, the settings or the software have changed."
    )
