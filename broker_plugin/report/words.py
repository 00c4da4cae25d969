"""A result in plain words. Everything here is plain text: whoever puts it in a page escapes it."""

import math
from itertools import islice

from broker_plugin.io.text import count, date_and_mjd, date_text, probability_text
from broker_plugin.plan.flares import apparent_mag
from broker_plugin.search.coming import SECOND, Predicted, next_flare, predicted_flares
from broker_plugin.search.result import Result

STATUS_WORDS = {
    "too_few_epochs": "not searched: too few epochs",
    "short_baseline": "not searched: the light curve is too short for these periods",
    "constant": "not searched: the light curve does not vary",
    "error": "not searched: an error",
}
HYPOTHESIS_WORDS = {
    "lensing_binary": "a lensing binary",
    "periodic": "a periodic signal with no lensing",
    "outbursts": "outbursts on a period",
    "pulsation": "a pulsation",
    "jet": "a jet",
    "star": "a star",
    "random_flares": "flares at random",
    "quasar": "an ordinary quasar",
}
_VETO_WORDS = HYPOTHESIS_WORDS | {"one_flare": "only one flare", "period_unknown": "the period is unknown"}
OTHER_PERIOD = "other_period"  # the code of the veto that only a given hypothesis can get
CHANCE_FAP = 0.01  # guessed: any catalogue has many single quasars above this
NOTABLE_FLARE_SNR = 10.0  # guessed: a flare that anyone would see in the plot
_LEAST_PROBABILITY = 0.001  # of a hypothesis that is worth a line
_MOST_LISTED = 4
_PRIORS = "; mostly the prior's"


def with_error(value: float, error: float | None) -> str:
    """To the second figure of the error."""
    if not error:
        return f"{value:.2f}"
    places = min(max(1 - math.floor(math.log10(error)), 0), 6)
    return f"{value:.{places}f} ± {error:.{places}f}"


def rounded(number: float) -> str:
    """To two figures, as a person writes it: 0.39, 390, 12,000 or 3.4 million."""
    number = float(f"{number:.2g}")
    if number >= 1e12:
        return "over a trillion"
    for size, name in ((1e9, "billion"), (1e6, "million")):
        if number >= size:
            return f"{number / size:g} {name}"
    return f"{number:,g}"


def verdict(result: Result) -> str:
    if result.status != "ok":
        return STATUS_WORDS.get(result.status, result.status)
    if result.is_candidate:
        return "candidate"
    if result.is_watch:
        return "watch"
    if is_given(result):
        likeliest = HYPOTHESIS_WORDS.get(result.explanation or "", result.explanation)
        likeliest = "a binary of another period" if OTHER_PERIOD in result.veto_codes else likeliest
        return f"the given hypothesis loses to {likeliest}" if is_beaten(result) else "the given hypothesis is favoured"
    if result.veto_codes and result.veto_codes[0] in _VETO_WORDS:
        return f"vetoed: {_VETO_WORDS[result.veto_codes[0]]}"
    return "vetoed" if result.vetoes else "not significant"


def is_given(result: Result) -> bool:
    """Whether it weighs the user's own hypothesis. No search was made, so it has no false-alarm probability."""
    return result.fap is None and bool(result.hypotheses)


def is_beaten(result: Result) -> bool:
    """Whether it is a given hypothesis that loses to a rival, so that its orbit and its forecast mean nothing."""
    return is_given(result) and (result.explanation != "lensing_binary" or OTHER_PERIOD in result.veto_codes)


def is_chance(result: Result) -> bool:
    """Whether the best train of flares is one that single quasars often show, so that its orbit means nothing."""
    return not (result.is_candidate or is_given(result)) and (result.fap is None or result.fap >= CHANCE_FAP)


def has_notable_flare(result: Result) -> bool:
    """Whether there is a loud flare that no period accounts for."""
    if result.strongest_flare_mjd is None or result.is_candidate:
        return False
    is_loud = (result.strongest_flare_snr or 0) >= NOTABLE_FLARE_SNR
    return result.is_watch or result.period_days is None or (is_chance(result) and is_loud)


def likeliest_period_days(result: Result) -> float | None:
    """A watched object's is that of its forecast, and it has none without one."""
    flare = next_flare(result, -math.inf)
    return (flare.period_days if flare else None) if result.is_watch else result.period_days


def lone_width_days(result: Result) -> float | None:
    """Of a flare with no orbit. A watched object's has been fitted; for the rest there is only the first pass's."""
    return (result.flare_width_days if result.is_watch else None) or result.strongest_flare_width_days


def measurements(result: Result) -> list[tuple[str, str]]:
    """A label and a value for whatever was measured."""
    r = result
    rows = [("Epochs", f"{r.n_epochs}" + _aside((r.n_dropped, "bad rows dropped"), (r.n_outliers, "outliers")))]
    if r.ra is not None and r.dec is not None:
        rows.append(("RA, Dec", f"{r.ra:.5f}°, {r.dec:+.5f}°"))
    if r.redshift is not None:
        rows.append(("Redshift", f"{r.redshift:.3f}"))
    if (mag := apparent_mag(r)) is not None:
        rows.append(("Magnitude", f"{mag:.1f}"))
    if r.p_binary is not None:
        rows.append(("P(binary)", probability_text(r.p_binary)))
    if r.fap is not None:
        remarks = ["extrapolated"] * r.fap_extrapolated
        remarks += [f"at most {r.fap_upper:.2g}"] if r.fap_upper is not None and r.fap < CHANCE_FAP else []
        rows.append(("FAP", f"{r.fap:.2g}" + f" ({'; '.join(remarks)})" * bool(remarks)))
    if r.score is not None:
        rows.append(("Score", f"{r.score:z.1f}"))
    if has_notable_flare(r):
        rows += _lone_flare(r)
    elif not is_chance(r):
        rows += _orbit(r)
    elif r.period_days is not None:
        rows.append(("Best trial period", f"{r.period_days:.1f} days, which is not significant"))
    if r.drw_sigma_mag is not None and r.drw_tau_days is not None:
        rows.append(("Red noise", f"{r.drw_sigma_mag:.3f} mag, τ = {r.drw_tau_days:.0f} days"))
    return rows


def _lone_flare(r: Result) -> list[tuple[str, str]]:
    said = [date_and_mjd(r.strongest_flare_mjd or 0.0), _size(lone_width_days(r), None)]
    said.append("" if r.strongest_flare_snr is None else f"SNR {r.strongest_flare_snr:.0f}")
    rows = [("Strongest flare", ", ".join(filter(None, said)))]
    if r.watch_periods_days:  # `watching` lists them
        return rows
    if r.period_days is None:
        return [*rows, ("Period", "none found")]
    return [*rows, ("Best trial period", f"{r.period_days:.1f} days, which the flares do not establish")]


def _orbit(r: Result) -> list[tuple[str, str]]:
    rows = []
    if r.snr is not None:
        rows.append(("SNR", f"{r.snr:.1f}" + ("" if r.lensing_snr is None else f" (flares alone {r.lensing_snr:.1f})")))
    if r.period_days is not None:
        rows.append(("Period", f"{with_error(r.period_days, r.period_err_days)} days"))
    if r.flare_width_days is not None:
        rows.append(("Main flare", _size(r.flare_width_days, r.flare_height_mag)))
    if r.second_flare_phase is not None:
        height = "" if r.second_flare_height_mag is None else f", {r.second_flare_height_mag:.2f} mag high"
        rows.append(("Second flare", f"{r.second_flare_phase:.2f} of an orbit later{height}"))
    if is_beaten(r):
        return rows
    rows += _intervals(r, ("Inclination", "inclination{}_deg", "°", 2), ("Eccentricity", "eccentricity{}", "", 2))
    if r.omega_deg is not None:
        omega = f"{with_error(r.omega_deg, r.omega_err_deg)}°" + _PRIORS * ("omega_deg" in r.from_prior)
        rows.append(("Periapsis, ω", omega))
    return rows


def weighing(result: Result) -> list[tuple[str, str]]:
    """What the flares' timing and shape say of the binary."""
    if is_chance(result) or has_notable_flare(result) or is_beaten(result):
        return []
    is_unmeasured = result.advance_is_measured is False
    # Results from before 0.3 give `log_mass` no interval, and a mass without one would look exact.
    rows = _intervals(result, ("log mass", "log_mass{}", "", 2)) if result.log_mass_low is not None else []
    rows += _intervals(result, ("Radial period", "radial_period{}_days", " days", 2))
    for label, text in _intervals(result, ("Periapsis advance", "advance{}_deg_per_orbit", "° an orbit", 1)):
        rows.append((label, text + "; not fixed by the timing" * (is_unmeasured and not text.endswith(_PRIORS))))
    if not is_unmeasured:
        rows += _intervals(result, ("log mass, by timing", "log_mass_from_advance{}", "", 2))
    rows += _intervals(
        result,
        ("log mass, by shape", "log_mass_from_width{}", "", 2),
        ("Mass ratio", "mass_ratio{}", "", 2),
        ("Merges in", "years_to_merger{}", " years", None),
    )
    if result.masses_agree is not None:
        rows.append(("The two masses", "agree" if result.masses_agree else "disagree"))
    return rows


def hypotheses(result: Result) -> list[tuple[str, str]]:
    """What the object may be, likeliest first. A lensing binary is listed however unlikely it is."""
    return [
        (HYPOTHESIS_WORDS.get(name, name).capitalize(), probability_text(probability))
        for name, probability in zip(result.hypotheses, result.hypothesis_probabilities, strict=False)
        if probability >= _LEAST_PROBABILITY or name == "lensing_binary"
    ]


def watching(result: Result) -> list[tuple[str, str]]:
    r = result
    if not r.is_watch:
        return []
    rows = [("Watch score", f"{r.watch_score:.1f}")] if r.watch_score is not None else []
    rows += [("Reason", r.watch_reason)] if r.watch_reason else []
    periods = zip(r.watch_periods_days, r.watch_period_probabilities, r.watch_next_flares_mjd, strict=False)
    for days, share, mjd in list(periods)[:_MOST_LISTED]:
        rows.append((f"If {days:.1f} days", f"{share:.0%} likely; first flare after the data {date_and_mjd(mjd)}"))
    ranges = list(zip(r.excluded_periods_from_days, r.excluded_periods_to_days, strict=False))
    if widest := sorted(sorted(ranges, key=lambda ends: ends[0] - ends[1])[:_MOST_LISTED]):
        more = f", and {count(len(ranges) - len(widest), 'narrower range')}" * (len(ranges) > len(widest))
        rows.append(
            ("Periods ruled out", ", ".join(f"{low:.0f} to {high:.0f}" for low, high in widest) + f" days{more}")
        )
    return rows


def forecast(result: Result) -> list[tuple[str, str]]:
    """The flares that a candidate or a favoured hypothesis lists after its last epoch, passed or not."""
    n_listed = (
        len(result.coming_flares_mjd) if result.is_candidate or (is_given(result) and not is_beaten(result)) else 0
    )
    return [flare_row(flare) for flare in islice(predicted_flares(result), n_listed)]


def flare_row(flare: Predicted, warning: str = "") -> tuple[str, str]:
    """Its date; and its MJD with the error, its own size, and whatever stands in the way."""
    said = [f"MJD {with_error(flare.mjd, flare.err_days)}", "the second hole's" * (flare.hole == SECOND)]
    said.append(_size(flare.width_days, flare.height_mag))
    said.append(f"{flare.probability:.0%} likely if it is a binary" if flare.has_rivals else "")
    return date_text(flare.mjd, hours=flare.err_days < 1), "; ".join(filter(None, [*said, warning]))


def _size(width_days: float | None, height_mag: float | None) -> str:
    said = [] if width_days is None else [f"{width_days:.1f} days wide"]
    return ", ".join(said + ([] if height_mag is None else [f"{height_mag:.2f} mag high"]))


def _intervals(result: Result, *wanted: tuple[str, str, str, int | None]) -> list[tuple[str, str]]:
    """Each is a label, a column's name with {} where `_low` and `_high` go, a unit, and the decimal places."""
    rows = []
    for label, name, unit, places in wanted:
        numbers = [getattr(result, name.format(end)) for end in ("", "_low", "_high")]
        value, low, high = (x if x is None else rounded(x) if places is None else f"{x:.{places}f}" for x in numbers)
        if value is not None:
            ends = f" ({low} to {high})" if low and high else ""
            rows.append((label, value + unit + ends + _PRIORS * (name.format("") in result.from_prior)))
    return rows


def _aside(*counts: tuple[int | None, str]) -> str:
    said = ", ".join(f"{what}: {number}" for number, what in counts if number)
    return f" ({said})" if said else ""
