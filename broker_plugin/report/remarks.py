"""The evidence for and against an object, and what has been said of it, a sentence each. This is plain text too."""

from broker_plugin.io.text import count, date_text
from broker_plugin.report.words import has_notable_flare, is_chance, likeliest_period_days, rounded, with_error
from broker_plugin.search.result import Result
from broker_plugin.store.store import Message
from broker_plugin.units import YEAR_DAYS

_CLEAR_SIGMAS = 3
_RULED_OUT_ODDS = 1e-3
# Derived: flares that slip by under a month an orbit stay within one observing season for a survey's six or so orbits.
_SEASON_SLIP_DAYS = 30
_SEASONAL_PERIODS = {0.5: "half a year", 1: "one year", 2: "two years", 3: "three years"}
_ALERT_WORDS = {
    "candidate": "It was announced as a candidate",
    "update": "Its forecast was updated",
    "retraction": "It was retracted",
    "flare": "It brightened as forecast",
    "watch": "It was put on the watch list",
    "watch_flare": "It brightened as one of its periods predicts",
    "watch_end": "It left the watch list",
}


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + "." * (not text.endswith("."))


def seasonal_warning(result: Result) -> str:
    """Whatever follows the seasons, such as the airmass, can imitate these periods."""
    period_days = likeliest_period_days(result)
    if period_days is None:
        return ""
    for years, name in _SEASONAL_PERIODS.items():
        if abs(period_days - years * YEAR_DAYS) < _SEASON_SLIP_DAYS * min(years, 1) ** 2:
            return f"The period is near {name}, which the seasons can imitate: check that its neighbours do not flare."
    return ""


def vetting(result: Result) -> list[str]:
    """The vetoes and the notes are apart from these."""
    r, lines = result, list(filter(None, [seasonal_warning(result)]))
    if has_notable_flare(r):
        is_alone = r.period_days is None and not r.watch_periods_days
        return lines + ["The strongest flare does not repeat with any period that was searched."] * is_alone + _shape(r)
    if is_chance(r):
        return lines + ([] if r.fap is None else [f"About {r.fap:.0%} of single quasars score this high by chance."])
    if r.flares_seen is not None:
        lines.append(_flares_seen(r))
    if r.flares_seen == 0:  # the rest is about the flares
        return lines
    # Results from before 0.3, which have no `explanation`, only estimated this score.
    if r.score is not None and r.score_without_strongest is not None and r.explanation:
        lines.append(f"Without its strongest flare it scores {r.score_without_strongest:.1f}, not {r.score:.1f}.")
    if r.other_flares:
        lines.append(f"It also has {count(r.other_flares, 'flare')} at times that this period does not explain.")
    if (r.flares_seen or 0) >= 2:
        lines += _agreement(r)
    lines += _shape(r)
    if r.cut_short:
        lines.append("The search ran out of its budget of work, so a better fit may exist.")
    for name, odds in (("Half", r.half_period_odds), ("Twice", r.double_period_odds)):
        if odds is not None:
            said = "ruled out" if odds < _RULED_OUT_ODDS else f"{rounded(odds)} times as likely"
            lines.append(f"{name} the period is {said}.")
    return lines


def _flares_seen(r: Result) -> str:
    """The plots show the main flares, so the two holes' are counted apart."""
    seen = count(r.flares_seen or 0, "flare")
    if r.second_flares_seen:
        main = count((r.flares_seen or 0) - r.second_flares_seen, "main flare")
        seen = f"{main} and {r.second_flares_seen} of the second hole's"
    elif r.second_flares_seen is None and r.second_flare_phase is not None:
        seen += " of the two holes together"
    nights = f", on {count(r.flare_nights, 'night')}" if r.flare_nights else ""
    if r.flares_missed is None:
        return f"The data show {seen}{nights}."
    missed = f"They lack {r.flares_missed or 'none'} that should have shown."
    return f"The data show {seen}{nights}. {missed}"


def _agreement(r: Result) -> list[str]:
    """These fields are zero unless the data demand more at two sigma."""
    lines = []
    for scatter, between in ((r.flare_scatter, "one flare to the next"), (r.band_scatter, "band to band")):
        if scatter is not None:
            differ = f"stray from the model by at least {scatter:.0%}" if scatter else "agree within the noise"
            lines.append(f"From {between}, the heights {differ}.")
    return lines


def _shape(r: Result) -> list[str]:
    lines = []
    if r.asymmetry is not None:
        # Results of 0.1 have no error: their value is zero unless the data demand more.
        said = "The fall is slower than the rise" if r.asymmetry > 0 else "The rise is slower than the fall"
        is_clear = abs(r.asymmetry) > _CLEAR_SIGMAS * (r.asymmetry_err or 0)
        said = said if is_clear else "The rise and the fall do not clearly differ"
        lines.append(f"{said} (asymmetry {with_error(r.asymmetry, r.asymmetry_err)}).")
    if r.lens_log_odds is not None:
        shapes = ["a lens", "a fast rise and slow decay"][:: 1 if r.lens_log_odds >= 0 else -1]
        lines.append(f"The shape favours {shapes[0]} over {shapes[1]} (ln odds of a lens {r.lens_log_odds:z.1f}).")
    return lines


def alert_sentence(message: Message) -> str:
    kind: str = message["kind"]
    said = _ALERT_WORDS.get(kind, kind)
    if message["flare_predicted_mjd"] is not None:
        return f"{said}, for a peak due on {date_text(message['flare_predicted_mjd'])}."
    if kind in ("candidate", "update") and message["period_days"] is not None:
        return f"{said}, with a period of {with_error(message['period_days'], message['period_err_days'])} days."
    reasons = (message["notes"] or message["vetoes"]) if kind == "retraction" else []
    return " ".join(map(sentence, [said, *reasons]))
