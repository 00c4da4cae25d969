"""A result in plain words. Everything here is plain text: whoever puts it in a page escapes it."""

import math

from broker_plugin.io.text import count, date_and_mjd, date_text
from broker_plugin.plan.flares import apparent_mag
from broker_plugin.plan.plan import Entry
from broker_plugin.search.result import Result

STATUS_WORDS = {
    "too_few_epochs": "not searched: too few epochs",
    "short_baseline": "not searched: the light curve is too short for these periods",
    "constant": "not searched: the light curve does not vary",
    "error": "not searched: an error",
}
CHANCE_FAP = 0.01
NOTABLE_FLARE_SNR = 10.0
_CLEAR_SIGMAS = 3
_MOST_LISTED = 4


def with_error(value: float, error: float | None) -> str:
    """To the second figure of the error."""
    if not error:
        return f"{value:.2f}"
    places = min(max(1 - math.floor(math.log10(error)), 0), 6)
    return f"{value:.{places}f} ± {error:.{places}f}"


def verdict(result: Result) -> str:
    if result.status != "ok":
        return STATUS_WORDS.get(result.status, result.status)
    if result.is_candidate:
        return "candidate"
    if result.is_watch:
        return "watch"
    return "vetoed" if result.vetoes else "not significant"


def is_chance(result: Result) -> bool:
    """Whether the best train of flares is one that single quasars often show, so that its orbit means nothing."""
    return not result.is_candidate and (result.fap is None or result.fap >= CHANCE_FAP)


def has_notable_flare(result: Result) -> bool:
    """Whether there is a loud flare that no period accounts for."""
    if result.strongest_flare_mjd is None:
        return False
    is_loud = (result.strongest_flare_snr or 0) >= NOTABLE_FLARE_SNR
    return result.is_watch or result.period_days is None or (is_chance(result) and is_loud)


def measurements(result: Result) -> list[tuple[str, str]]:
    """A label and a value for whatever was measured."""
    r = result
    rows = [("Epochs", f"{r.n_epochs}" + _aside((r.n_dropped, "bad rows dropped"), (r.n_outliers, "outliers")))]
    if r.ra is not None and r.dec is not None:
        rows.append(("RA, Dec", f"{r.ra:.5f}°, {r.dec:+.5f}°"))
    if (mag := apparent_mag(r)) is not None:
        rows.append(("Magnitude", f"{mag:.1f}"))
    if r.fap is not None:
        rows.append(("FAP", f"{r.fap:.2g}" + " (extrapolated)" * r.fap_extrapolated))
    if r.score is not None:
        rows.append(("Score", f"{r.score:.1f}"))
    if has_notable_flare(r) and r.strongest_flare_mjd is not None:
        when = date_and_mjd(r.strongest_flare_mjd)
        size = f"{r.strongest_flare_width_days or 0:.1f} days wide, SNR {r.strongest_flare_snr:.0f}"
        rows += [("Strongest flare", f"{when}, {size}")] + [("Period", "none found")] * (not r.watch_periods_days)
    elif not is_chance(r):
        rows += _orbit(r)
    elif r.period_days is not None:
        rows.append(("Best trial period", f"{r.period_days:.1f} days"))
    if r.drw_sigma_mag is not None and r.drw_tau_days is not None:
        rows.append(("Red noise", f"{r.drw_sigma_mag:.3f} mag, τ = {r.drw_tau_days:.0f} days"))
    return rows


def _orbit(r: Result) -> list[tuple[str, str]]:
    rows = []
    if r.snr is not None:
        rows.append(("SNR", f"{r.snr:.1f}" + ("" if r.lensing_snr is None else f" (flares alone {r.lensing_snr:.1f})")))
    if r.period_days is not None:
        rows.append(("Period", f"{with_error(r.period_days, r.period_err_days)} days"))
    if r.flare_width_days is not None:
        height = "height unknown" if r.flare_height_mag is None else f"{r.flare_height_mag:.2f} mag"
        rows.append(("Flare", f"{r.flare_width_days:.1f} days wide, {height}"))
    if r.second_flare_phase is not None:
        height = "" if r.second_flare_height_mag is None else f", {r.second_flare_height_mag:.2f} mag"
        rows.append(("Second flare", f"at phase {r.second_flare_phase:.2f}{height}"))
    if r.inclination_deg is not None:
        rows.append(("Inclination", _interval(r.inclination_deg, r.inclination_low_deg, r.inclination_high_deg, "°")))
    if r.eccentricity is not None:
        rows.append(("Eccentricity", _interval(r.eccentricity, r.eccentricity_low, r.eccentricity_high)))
    if r.omega_deg is not None:
        rows.append(("Periapsis, ω", f"{with_error(r.omega_deg, r.omega_err_deg)}°"))
    return rows


def weighing(result: Result) -> list[tuple[str, str]]:
    """What the flares' timing and shape say of the binary."""
    if is_chance(result) or has_notable_flare(result):
        return []
    rows = []
    for label, name, unit, form in (
        ("Radial period", "radial_period{}_days", " days", "{:.2f}"),
        ("Periapsis advance", "advance{}_deg_per_orbit", "° an orbit", "{:.1f}"),
        ("log mass, by timing", "log_mass_from_advance{}", "", "{:.2f}"),
        ("log mass, by shape", "log_mass_from_width{}", "", "{:.2f}"),
        ("Mass ratio", "mass_ratio{}", "", "{:.2f}"),
        ("Merges in", "years_to_merger{}", " years", "{:.2g}"),
    ):
        value, low, high = (getattr(result, name.format(end)) for end in ("", "_low", "_high"))
        is_inferred = "advance" in name and result.advance_is_measured is False
        if value is not None and not (is_inferred and "mass" in name):  # that mass would be the prior's
            rows.append((label, _interval(value, low, high, unit, form) + ", not fixed by the timing" * is_inferred))
    if result.masses_agree is not None:
        rows.append(("The two masses", "agree" if result.masses_agree else "disagree"))
    return rows


def watching(result: Result) -> list[tuple[str, str]]:
    r = result
    if not r.is_watch:
        return []
    rows = [("Watch score", f"{r.watch_score:.1f}")] if r.watch_score is not None else []
    rows += [("Reason", r.watch_reason)] if r.watch_reason else []
    periods = zip(r.watch_periods_days, r.watch_period_probabilities, r.watch_next_flares_mjd, strict=False)
    for days, share, mjd in list(periods)[:_MOST_LISTED]:
        rows.append((f"If {days:.1f} days", f"{share:.0%}; next flare {date_and_mjd(mjd)}"))
    ranges = list(zip(r.excluded_periods_from_days, r.excluded_periods_to_days, strict=False))
    if widest := sorted(sorted(ranges, key=lambda ends: ends[0] - ends[1])[:_MOST_LISTED]):
        more = f", and {len(ranges) - len(widest)} narrower ranges" * (len(ranges) > len(widest))
        rows.append(
            ("Periods ruled out", ", ".join(f"{low:.0f} to {high:.0f}" for low, high in widest) + f" days{more}")
        )
    return rows


def vetting(result: Result) -> list[str]:
    """The evidence for and against, a sentence each. The vetoes and notes are apart from these."""
    r, lines = result, []
    if has_notable_flare(r):
        alone = ["The strongest flare does not repeat with any period that was searched."]
        return alone * (not r.watch_periods_days) + _shape(r)
    if is_chance(r):
        return [] if r.fap is None else [f"About {r.fap:.0%} of single quasars score this high by chance."]
    if r.flares_seen is not None:
        nights = f", on {count(r.flare_nights, 'night')}" if r.flare_nights else ""
        lines.append(f"{count(r.flares_seen, 'flare')} seen{nights}; {r.flares_missed or 'none'} missing.")
    if r.score is not None and r.score_without_strongest is not None:
        lines.append(f"Without its strongest flare it scores {r.score_without_strongest:.1f}, not {r.score:.1f}.")
    if r.other_flares:
        lines.append(f"{count(r.other_flares, 'other flare')} at times that this period does not explain.")
    if (r.flares_seen or 0) >= 2:
        lines += _agreement(r)
    lines += _shape(r)
    if r.cut_short:
        lines.append("The search ran out of its budget of work, so a better fit may exist.")
    for name, odds in (("Half", r.half_period_odds), ("Twice", r.double_period_odds)):
        if odds is not None:
            lines.append(f"{name} the period is {'ruled out' if odds < 1e-3 else f'{odds:.2g} times as likely'}.")
    return lines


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
        said = said if abs(r.asymmetry) > _CLEAR_SIGMAS * (r.asymmetry_err or 0) else "No clear asymmetry"
        lines.append(f"{said} (asymmetry {with_error(r.asymmetry, r.asymmetry_err)}).")
    if r.lens_log_odds is not None:
        shapes = ["a lens", "a fast rise and slow decay"][:: 1 if r.lens_log_odds >= 0 else -1]
        lines.append(f"The shape favours {shapes[0]} over {shapes[1]} (ln odds of a lens {r.lens_log_odds:z.1f}).")
    return lines


def planned_flare(entry: Entry) -> tuple[str, str]:
    """A date, and an MJD with its error and whatever stands in the way."""
    flare = entry.flare
    said = [f"MJD {with_error(flare.mjd, flare.err_days)}"]
    said += [] if flare.probability is None else [f"{flare.probability:.0%} likely if it is a binary"]
    return date_text(flare.mjd, hours=flare.err_days < 1), "; ".join(filter(None, [*said, entry.warning]))


def coming_flares(result: Result) -> list[tuple[str, str]]:
    """A date, and an MJD with its error, for each flare that a candidate predicts."""
    if not result.is_candidate:
        return []
    pairs = zip(result.coming_flares_mjd, result.coming_flares_err_days, strict=False)
    return [(date_text(mjd, hours=error < 1), with_error(mjd, error)) for mjd, error in pairs]


def _interval(value: float, low: float | None, high: float | None, unit: str = "", form: str = "{:.2f}") -> str:
    ends = "" if low is None or high is None else f" ({form.format(low)} to {form.format(high)})"
    return form.format(value) + unit + ends


def _aside(*counts: tuple[int | None, str]) -> str:
    said = ", ".join(f"{what}: {number}" for number, what in counts if number)
    return f" ({said})" if said else ""
