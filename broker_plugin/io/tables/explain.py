"""`selflens search --explain`: how the inputs are read, and which rows are dropped and why."""

from collections import Counter
from typing import Any

import numpy as np

from broker_plugin.cleaning import usable_rows
from broker_plugin.errors import InputError
from broker_plugin.io.tables.curves.assembly import objects_of, raw_columns
from broker_plugin.io.tables.curves.epochs import LEFT_OUT, NO_EPOCH
from broker_plugin.io.tables.dataset import Dataset
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.io.text import count, date_text, is_dated, printable
from broker_plugin.lightcurve import AB_ZERO_POINT_NJY, SHORT_TIME_DAYS, LightCurve

_N_SHOWN = 5  # objects, and kinds of note
_N_BANDS_SHOWN = 12


def explain(inputs: list[str], options: ReadOptions) -> list[str]:
    """Reads every light curve, and searches none."""
    with Dataset(inputs, options) as dataset:
        return list(map(printable, _lines(dataset)))


def _lines(dataset: Dataset) -> list[str]:
    lines: list[str] = []
    dataset.scan(lines.append)
    lines += [f"columns left out: {', '.join(dataset.unused)}"] * bool(dataset.unused)
    dropped: Counter[str] = Counter()
    notes: Counter[str] = Counter()
    shown: list[str] = []
    refusals: list[str] = []
    n_objects = n_epochs = 0
    for epochs in dataset.objects():
        for object_id, columns in objects_of(epochs):
            raw, n_objects = raw_columns(columns, epochs.bands), n_objects + 1
            try:
                curve = LightCurve.from_columns(object_id, **raw)
            except InputError as error:
                refusals = [*refusals[: _N_SHOWN - 1], str(error)]
                notes["refused"] += 1
                continue
            n_epochs += len(curve)
            dropped += _reasons(columns, raw, curve)
            notes.update(curve.notes)
            if len(shown) < _N_SHOWN:
                shown.append(_about(curve))
    lines.append(f"{count(n_objects, 'object')}, {count(n_epochs, 'epoch')} kept")
    lines += [f"  {line}" for line in shown] + ["  ..."] * (n_objects - notes["refused"] > len(shown))
    dropped = dataset.left_out + dropped
    lines += ["rows dropped:" if dropped else "no rows dropped"]
    lines += [f"  {n:>7,}  {why}" for why, n in dropped.most_common()]
    lines += [f"{count(n, 'object')}: {note}" for note, n in notes.most_common(_N_SHOWN) if n]
    return lines + refusals


def _reasons(columns: dict[str, Any], raw: dict[str, Any], curve: LightCurve) -> Counter[str]:
    """For the rows that the reader let through. Each step leaves fewer."""
    what = "mag" if "mag" in raw else "flux"
    mjd, value, err = raw["mjd"].astype(np.float64), raw[what], raw[f"{what}_err"]
    err = np.ones(len(mjd)) if err is None else err
    has_time = np.isfinite(mjd)
    measured = has_time & np.isfinite(value)
    has_error = measured & np.isfinite(err) & (err > 0)
    is_read = columns["kind"] & (LEFT_OUT | NO_EPOCH) == 0
    left = {
        "no time": is_read & np.isfinite(columns["mjd"]),
        "withdrawn, not measured, or another row speaks for its visit": has_time,
        "no measurement": measured,
        "no error above zero": has_error,
        "a sentinel, such as 99": usable_rows(mjd, value, err, what == "mag"),
        "a repeat of another row": np.ones(len(curve)),
    }
    counts = [np.count_nonzero(rows) for rows in (is_read, *left.values())]
    return Counter(dict(zip(left, (-np.diff(counts)).tolist(), strict=True)))


def _about(curve: LightCurve) -> str:
    if not len(curve):
        return f"{curve.object_id}: no epochs"
    times = f"{curve.mjd[0]:.1f} to {curve.mjd[-1]:.1f}"
    if curve.mjd[0] > SHORT_TIME_DAYS and is_dated(curve.mjd[-1]):
        times = f"MJD {times} ({date_text(curve.mjd[0])} to {date_text(curve.mjd[-1])})"
    sizes = [f"{band or 'one band'} {n:,}" for band, n in zip(curve.bands, np.bincount(curve.band_index), strict=True)]
    bands = ", ".join(sizes[:_N_BANDS_SHOWN]) + ", ..." * (len(sizes) > _N_BANDS_SHOWN)
    level = float(np.median(curve.flux))
    if curve.is_difference.mean() > 0.5 or level <= 0:
        brightness = f"difference flux, with errors of about {np.median(curve.flux_err):.3g}"
    else:
        mag, relative = AB_ZERO_POINT_NJY - 2.5 * np.log10(level), np.median(curve.flux_err) / level
        brightness = f"flux {level:.3g} (magnitude {mag:.1f} if nJy) +- {relative:.1%}"
    return f"{curve.object_id}: {times}; {brightness}; epochs: {bands}"
