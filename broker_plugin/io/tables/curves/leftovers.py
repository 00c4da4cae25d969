"""The columns that no role has taken. Each is tried against the table's first rows, and is used or named.

A name only suggests what a column is. Its cells, and what they do to the photometry, decide.
"""

import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from broker_plugin.cleaning import usable_rows
from broker_plugin.errors import InputError
from broker_plugin.io.tables.columns import names
from broker_plugin.io.tables.columns.layout import Part
from broker_plugin.io.tables.columns.measuring import measured
from broker_plugin.io.tables.columns.roles import kind_and_band
from broker_plugin.io.tables.columns.rows import Columns
from broker_plugin.io.tables.columns.times import TimeReader
from broker_plugin.io.tables.curves import levels
from broker_plugin.io.tables.curves.epochs import LEFT_OUT
from broker_plugin.io.tables.curves.levels import Points
from broker_plugin.io.tables.formats import cells
from broker_plugin.io.tables.formats.source import ColumnPath, Source, flatten, values_of
from broker_plugin.io.tables.options import ReadOptions

_LOOKS_LIKE = {  # patterns for a name as `names.key` writes it
    "limit": r"fainter|brighterthan|nondet|undet|upperl|uplim|ulim|censor|lim(it)?(flag)?$|^(is)?(ul|upper)(flag)?$",
    "detection": r"^(is|was)?det(ect(ed|ion))?(flag|bool)?$",
    "flag": r"flag|flg|qual|bad|good|reject|mask|dubious|status|valid|outlier|blend|saturat|warn|discard|exclude|"
    r"^(is)?(ok|use|used|keep|clean|q|qf|qc|dq|grade)$",
    "group": r"observer|observatory|obs(code|by)|tel(esc.*|id|name)?$|^inst|site|facility|camera|detector|sys(tem)?$|"
    r"^(source|src|origin|ref|reference|bibcode|mtype|file|filename|sheet|extension|table)$|survey|units?$",
    "time": r"flare|state|phase|season|year|night|cycle|campaign|date",  # offsets for these would eat the signal
    "object_id": r"(id|name)$|^(obj|targ|star|quasar|qso|agn|sheet|extension|table)",
    "band": r"band|filt|wave|lambda|freq",
    "sign": r"^(is)?(diff|flux)?(sign|neg|pos)(ative|itive)?$",
    "ra": r"^(ra|alpha)(?![dtnw])|radec|coord|^pos(ition)?$",
    "dec": r"^(dec(?!i|am)|de[dms]$|delta$)",
    "zero_point": r"^zp|zp$|zerop",
}
_LIMIT_CELL = re.compile(r"[<>]=?|u\.?l\.?|.*(limits?$|\blimit\b|non.?det|fainter.?than).*|upper|uplim")
_YES = {"1", "-1", "1.0", "t", "true", "y", "yes", "x", "*", "wahr", "vrai"}
_NO = cells.FALSE | {"0", "0.0", "="}
_TELESCOPE = re.compile(
    r"lco(gt)?|swift|uvot|ztf|atlas|asas.?sn|gaia|crts|css|ptf|ps1|pan.?starrs|sdss|lsst|rubin|aavso|kait|tess|kepler|"
    r"(neo)?wise|p(48|60|200)|las cumbres|this work|\w+ et al.*"
)
_MAX_COLUMNS = 40  # that are read for this, the likeliest first
_WHOLE_ROWS = 10_000  # fewer first rows than this are the whole table
_LEAST_ROWS = 3  # in a group, on average; with fewer, the column names the rows
_N_OBJECTS = 20  # the first few are enough to judge a column by
_MAX_GROUPS = 30  # guessed: in a column whose name says nothing
_STRANGER_SIGMAS = 6.0  # for an offset by such a column; measured: runs of nights reach 5.4 by chance, with flares
_ROUGH, _BAD = 1.5, 3.0  # guessed: the roughness at which a group is suspected, and at which it is dropped


def _looks_like(path: ColumnPath, what: str) -> bool:
    return bool(re.search(_LOOKS_LIKE[what], names.key(path[-1])))


def _is_suggestive(path: ColumnPath) -> bool:
    is_photometry = names.ERROR.search(path[-1]) or names.is_filter(kind_and_band(path[-1])[1])
    return bool(is_photometry) or any(_looks_like(path, what) for what in _LOOKS_LIKE)


def _is_worth_reading(path: ColumnPath, cells: pa.Array) -> bool:
    """Not a measure such as the airmass, whose thousands of values would each become a text."""
    return not pa.types.is_nested(cells.type) and (_is_suggestive(path) or len(cells[:_WHOLE_ROWS].unique()) < 1000)


def unused_columns(source: Source, parts: list[Part]) -> list[ColumnPath]:
    nests = [own for name, own in source.nests.items() if any(part.nest == name for part in parts)]
    used = set().union(*(part.paths for part in parts))
    return [path for columns in (*nests, source.outer) for path in columns.values() if path not in used]


class Examiner:
    """What it finds is added to the source's remarks, once for each column."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.source, self.options = source, options
        self._named: set[ColumnPath] = set()

    def examined(self, parts: list[Part]) -> list[Part]:
        first, outer = parts[0], self.source.outer.values()
        left = [path for path in unused_columns(self.source, parts) if first.nest is None or path not in outer]
        left = sorted(left, key=lambda path: not _is_suggestive(path))[:_MAX_COLUMNS]
        ids = first.roles.get("object_id") if first.nest is None and "object_id" not in self.options.columns else None
        vague = [ids] if ids and names.key(ids[-1]) in ("source", "sourcename", "name") else []
        if first.archive.is_complete:  # its own description knows best, but someone may have marked the limits
            left, vague = [path for path in left if _looks_like(path, "limit") and first.nest is None], []
        wanted = {*left, *vague}.union(*(part.paths for part in parts))
        if not left + vague or (batch := self.source.head(wanted)) is None:
            return parts
        self.batch, left = batch, [path for path in left if _is_worth_reading(path, values_of(batch, path))]
        arrays = flatten(batch, {*left, *vague, *first.paths})[0]
        self.labels = {path: cells.labels(arrays[path]) for path in left + vague}
        self.texts = {path: {own[k].lower() for k in np.unique(codes)} for path, (own, codes) in self.labels.items()}
        if vague and self._names_telescopes(vague[0], first):
            self._say(vague[0], "names telescopes, not objects; if that is wrong, give --columns object_id={}")
            parts, left = [part.without("object_id") for part in parts], vague + left
        # In a wide table, a column that names a band is about that band alone.
        bands = {path: [part.band for part in parts if _names_band(path, part.band)] for path in left}
        return [
            self._part(part, [path for path in left if part.band in (bands[path] or [part.band])]) for part in parts
        ]

    def _say(self, path: ColumnPath, words: str) -> None:
        name = path[-1].strip()
        if path not in self._named:
            self._named.add(path)
            self.source.remarks.append(f"the column {name} {words.replace('{}', shlex.quote(name))}")

    def _points(self, part: Part) -> Points:
        columns = Columns(self.source, part.roles, *flatten(self.batch, part.paths))
        made, bands = measured(columns, part, TimeReader(self.source, part, self.options).days(columns), self.options)
        owners = columns.labels("object_id")[1] if part.nest is None else columns.parents
        value, err = (made[name] * made.get("scale", 1) for name in ("value", "err"))
        is_usable = usable_rows(made["mjd"], value, np.nan_to_num(err, nan=1e-9), part.measure.role == "mag")
        is_usable &= (made["kind"] & LEFT_OUT == 0) & np.isin(owners, pd.unique(owners)[:_N_OBJECTS])
        return Points.of(owners.astype(np.int64) * len(bands) + made["band"], made["mjd"], value, err, is_usable)

    def _lacks(self, part: Part, role: str) -> bool:
        """Whether no column has this role, and the user has not said that none should."""
        return role not in part.roles and role not in self.options.columns

    def _names_telescopes(self, path: ColumnPath, part: Part) -> bool:
        """Whether the column that was taken for the ids says who measured each row."""
        texts = self.texts[path]
        n_known = sum(bool(_TELESCOPE.fullmatch(text)) for text in texts)
        if names.key(path[-1]) == "name" or not 1 < len(texts) <= _MAX_GROUPS:
            return 2 * n_known > len(texts)
        points = self._points(part.without("object_id"))
        together = n_known > 0 or levels.vary_together(points, self.labels[path][1])
        if together is not None:
            return together
        if 2 * sum(bool(re.search(r"\d", text)) for text in texts) < len(texts):  # objects' names have numbers
            return True
        self._say(path, "was taken to name objects; if it names telescopes, give --columns survey={},object_id=")
        return False

    def _part(self, part: Part, left: list[ColumnPath]) -> Part:
        if not left:
            return part
        for path in left:
            part = self._by_its_cells(part, path)
        points = self._points(part)
        for path in [path for path in left if path not in part.paths]:
            n_kinds, before = len(self.texts[path]), part
            if self._is_missed_role(part, path, n_kinds):
                continue
            if _looks_like(path, "limit") and self._repeats_value(path, points):
                part = part.dropping(path)
            elif n_kinds > max(len(self.labels[path][1]) / _LEAST_ROWS, 1):
                if _looks_like(path, "flag") and "flag" not in self.options.columns:
                    self._say(path, "is not used; if it tells bad rows from good, delete the bad ones")
            elif n_kinds > 1 or (len(self.labels[path][1]) > _WHOLE_ROWS and _looks_like(path, "group")):
                part = self._by_the_photometry(part, path, points, n_kinds)
            points = points if part.archive is before.archive else self._points(part)
        return part

    def _by_its_cells(self, part: Part, path: ColumnPath) -> Part:
        """Bands and upper limits."""
        texts = self.texts[path]
        if not part.band and self._lacks(part, "band") and not texts <= _YES | _NO:
            is_named = _looks_like(path, "band") and len(texts) <= _MAX_GROUPS
            if is_named or (all(map(names.is_filter, texts - {""})) and not _looks_like(path, "flag")):
                return replace(part, roles=part.roles | {"band": path})
        if marks := tuple(sorted(filter(_LIMIT_CELL.fullmatch, texts))):
            return part.dropping(path, marks)
        if texts <= _YES | _NO and _looks_like(path, "limit"):
            return part.dropping(path, tuple(sorted(_YES)))
        # A forced flux is a measurement, whether or not it made a detection.
        if texts <= _YES | _NO and _looks_like(path, "detection") and part.measure.role == "mag":
            return part.dropping(path, tuple(sorted(_NO - cells.MISSING)))
        return part

    def _repeats_value(self, path: ColumnPath, points: Points) -> bool:
        """Where it is filled, as a column of limits does. A column of depths does not."""
        texts, codes = self.labels[path]
        values = cells.numbers(pa.array(texts), self.source.decimal or ".")[codes[points.rows]]
        return bool(np.sum(values > 0) < min(2 * np.sum(values == points.value), len(values)))

    def _is_missed_role(self, part: Part, path: ColumnPath, n_kinds: int) -> bool:
        """Whether it looks like something that the reading lacks, which is then said."""
        role, name = part.measure.role, path[-1]
        looks = [what for what in ("ra", "dec") if _looks_like(path, what) and self.texts[path] - cells.MISSING]
        if n_kinds > 1:
            looks += [what for what in ("sign", "band", "zero_point") if _looks_like(path, what)]
            looks += [f"{role}_err"] * bool(names.ERROR.search(names.key(name)))
        if lacking := [what for what in looks if self._lacks(part, what)]:
            self._say(path, f"is not used; if it is the {lacking[0]}, give --columns {lacking[0]}={{}}")
        elif "band" not in part.roles and n_kinds > _MAX_GROUPS and names.is_filter(kind_and_band(name)[1]):
            self._say(path, "looks like a band's photometry, but is not used; --columns mag_BAND={} reads a band")
        return bool(lacking)

    def _by_the_photometry(self, part: Part, path: ColumnPath, points: Points, n_kinds: int) -> Part:
        """Objects, groups with levels of their own, and bad rows."""
        groups, is_group = self.labels[path][1], _looks_like(path, "group")
        if self._lacks(part, "object_id") and not _looks_like(path, "flag"):
            together, is_id = levels.vary_together(points, groups), _looks_like(path, "object_id") and part.nest is None
            if is_id and together is False:
                name = shlex.quote(path[-1].strip())
                raise InputError(
                    f"the rows of each {name} vary independently, as those of several objects would; "
                    f"give --columns object_id={name}, or --columns object_id= if they are one object"
                )
            if together is False or (is_id and not together and not is_group):
                self._say(path, "may name several objects, which were read as one; if so, give --columns object_id={}")
        if _looks_like(path, "time") or (n_kinds > _MAX_GROUPS and not is_group and not _looks_like(path, "flag")):
            return part
        if names.key(path[-1]).endswith(("unit", "units")):
            self._say(path, "gives several units, which are not converted; convert the rows to one")
        if not _looks_like(path, "flag") and (is_group or levels.level_gap(points, groups)[0] > _STRANGER_SIGMAS):
            if is_group or not levels.may_be_flares(points, groups, part.measure.role == "mag"):
                return replace(part, roles=part.roles | {f"by {path[-1].strip()}": path})
            self._say(path, "marks brighter rows, which were kept as they are; --columns field={} gives them an offset")
        is_told = self.options.keep_flagged or "flag" in self.options.columns
        return part if is_told else self._quality(part, path, points)

    def _quality(self, part: Part, path: ColumnPath, points: Points) -> Part:
        """Whether zero is good is not assumed: bad rows are the fewer, and lie further from their neighbours."""
        texts, codes = self.labels[path]
        counts, rough = np.bincount(codes), levels.roughness(points, codes)
        wild = [k for k in rough if rough[k] > _BAD and counts[k] >= _LEAST_ROWS]
        if wild and _looks_like(path, "flag") and 2 * counts[wild].sum() < counts.sum():
            values = tuple(sorted(texts[k].lower() for k in wild))
            self._say(path, f"marks wild rows by {' or '.join(map(repr, values))}; --keep-flagged keeps them")
            return part.dropping(path, values)
        if wild or _looks_like(path, "flag") or _looks_like(path, "detection"):
            worst = max(np.flatnonzero(counts).tolist(), key=lambda k: (max(rough.get(k, 0), _ROUGH), -counts[k]))
            cure = f"give --columns flag={{}}={texts[worst]}" if texts[worst] else "delete them"
            share = f"{counts[worst]:,} of the first {counts.sum():,} rows"
            self._say(path, f"is not used. It is {texts[worst]!r} in {share}; if those are bad, {cure}")
        return part


def _names_band(path: ColumnPath, band: str) -> bool:
    rest = re.sub(r"(?i)upper|fainter|than|lim(it)?|flag|qual(ity)?|mag|flux", "_", "_".join(names.words(path[-1])))
    return bool(band) and band.rpartition(":")[2] in rest.split("_")
