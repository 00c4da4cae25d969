"""A run's candidates as a table for a journal."""

import io
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyarrow as pa

from broker_plugin.catalog.saved import SavedResults
from broker_plugin.errors import InputError
from broker_plugin.io import results_ecsv
from broker_plugin.io.atomic import replacing
from broker_plugin.io.results import FORMAT_VERSION, to_table, with_fdr
from broker_plugin.search.result import Result

SUFFIXES = ".tex", ".mrt", ".ecsv"
# The machine-readable table's columns, and how each is written.
_FORMATS = {
    "object_id": None, "ra": ".6f", "dec": ".6f", "redshift": ".4f", "median_mag": ".2f", "period_days": ".3f",
    "period_err_days": ".3f", "next_flare_mjd": ".2f", "next_flare_err_days": ".2f", "flare_width_days": ".2f",
    "flare_height_mag": ".3f", "flares_seen": None, "log_mass": ".2f", "log_mass_low": ".2f", "log_mass_high": ".2f",
    "score": ".1f", "fap": ".1e", "fap_extrapolated": None, "fap_upper": ".1e", "fdr": ".1e", "p_binary": ".3f",
}  # fmt: skip
_TEX_ESCAPES = {sign: f"\\{sign}" for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}", "\n": " ", "\r": " ",
}  # fmt: skip
_NOTHING = r"\nodata"


def write_candidates(saved: SavedResults, path: Path, record: dict[str, Any]) -> int:
    """Best first. `record` says how the table was made. Returns the number of candidates."""
    if (suffix := path.suffix.lower()) not in SUFFIXES:
        raise InputError(f"{path}: end the name with .tex (AASTeX), .mrt (the AAS's machine-readable table) or .ecsv")
    candidates, rates = [result for result in saved.followed() if result.is_candidate], saved.ranking().fdr
    if not candidates:
        raise InputError(f"{saved.name}: holds no candidates, so there is no table to write")
    table = with_fdr(to_table(candidates), rates)
    with replacing(path) as temporary:
        if suffix == ".ecsv":
            results_ecsv.write([table], temporary, table.schema, {"format_version": FORMAT_VERSION, "table": record})
        else:
            text = _tex(candidates, rates, record) if suffix == ".tex" else _machine_readable(table)
            temporary.write_text(text, encoding="utf-8")
    return len(candidates)


def _machine_readable(table: pa.Table) -> str:
    """astropy leaves the title and the authors for the user to fill in. A column with no value is left out."""
    names = [name for name in _FORMATS if table[name].null_count < len(table)]
    chosen = table.select(names)
    for name, kind in (("fap_extrapolated", pa.int64()), ("object_id", pa.string())):
        chosen = chosen.set_column(names.index(name), name, chosen[name].cast(kind))
    text = io.StringIO()
    formats = {name: _FORMATS[name] for name in names if _FORMATS[name]}
    results_ecsv.to_astropy(chosen, {}).write(text, format="ascii.mrt", formats=formats)
    return text.getvalue()


def _tex(candidates: list[Result], rates: dict[float | None, float], record: dict[str, Any]) -> str:
    from astropy.table import Table

    cells: dict[str, tuple[str, Callable[[Result], str]]] = {
        "Object": ("", lambda r: "".join(_TEX_ESCAPES.get(sign, sign) for sign in str(r.object_id))),
        "R.A.": ("(deg)", lambda r: _plain(r.ra, 5)),
        "Decl.": ("(deg)", lambda r: _plain(r.dec, 5)),
        "$z$": ("", lambda r: _plain(r.redshift, 3)),
        "$r$": ("(mag)", lambda r: _plain(r.median_mag, 1)),
        "Period": ("(d)", lambda r: _with_error(r.period_days, r.period_err_days)),
        "Next flare": ("(MJD)", lambda r: _with_error(r.next_flare_mjd, r.next_flare_err_days)),
        r"$\log M$": (r"($M_\odot$)", _mass),
        "Flares": ("", lambda r: _plain(r.flares_seen, 0)),
        "FAP": ("", lambda r: _probability(r.fap) + r"\tablenotemark{a}" * r.fap_extrapolated),
        "FAP bound": ("", lambda r: _probability(r.fap_upper)),
        "FDR": ("", lambda r: _probability(rates.get(r.fap))),
        r"$p_{\rm binary}$": ("", lambda r: _plain(r.p_binary, 2)),
    }
    notes = (
        r"\tablenotetext{a}{Extrapolated beyond the measured background; so is the FDR.}",
        r"\tablenotetext{b}{Mostly the prior's: the data hardly measure it.}",
        r"\tablecomments{Intervals hold 68\%, and periods are as observed. FAP is the false-alarm probability for one "
        r"object, and its bound holds at 95\%. FDR is the false-discovery rate of the list down to this row.}",
    )
    look = {
        "caption": "Self-lensing binary candidates",
        "tabletype": "deluxetable*",
        "col_align": "l" + "r" * (len(cells) - 1),
        "units": {name: unit or " " for name, (unit, _) in cells.items()},
        "tablefoot": list(notes),
    }
    text = io.StringIO()
    table = Table({name: [cell(result) for result in candidates] for name, (_, cell) in cells.items()})
    table.write(text, format="ascii.aastex", latexdict=look)
    comments = (re.sub(r"[\r\n]", " ", f"% {name}: {value}") + "\n" for name, value in record.items())
    return "".join(comments) + text.getvalue()


def _plain(value: float | None, decimals: int) -> str:
    return _NOTHING if value is None else f"${value:.{decimals}f}$"


def _with_error(value: float | None, error: float | None) -> str:
    """To the error's second digit."""
    if value is None or not error:
        return _plain(value, 1)
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return rf"${value:.{decimals}f} \pm {error:.{decimals}f}$"


def _mass(result: Result) -> str:
    mass, low, high = result.log_mass, result.log_mass_low, result.log_mass_high
    if mass is None or low is None or high is None:
        return _plain(mass, 1)
    return f"${mass:.2f}^{{+{high - mass:.2f}}}_{{-{mass - low:.2f}}}$" + r"\tablenotemark{b}" * (
        "log_mass" in result.from_prior
    )


def _probability(value: float | None) -> str:
    if value is None or value >= 0.01:
        return _plain(value, 2)
    digit, power = f"{value:.0e}".split("e")
    return rf"${digit} \times 10^{{{int(power)}}}$"
