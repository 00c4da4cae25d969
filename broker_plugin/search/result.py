"""The record that result tables and candidate alerts share. docs/outputs.md explains each field."""

from dataclasses import dataclass

from broker_plugin.lightcurve import ObjectId
from broker_plugin.version import __version__

STATUSES = ("ok", "too_few_epochs", "short_baseline", "constant", "error")


@dataclass(frozen=True, kw_only=True)
class Result:
    """One object's verdict. What was not measured is None, never NaN. Intervals hold 68%.

    Names carry their units, and docs/outputs.md explains each field. Times are MJD, and periods are as observed.

    >>> result = selflens.search_object(selflens.fiducial(1).curve).result
    >>> result.status, round(result.period_days)
    ('ok', 365)
    """

    object_id: ObjectId
    status: str
    n_epochs: int = 0
    n_dropped: int = 0
    n_outliers: int | None = None
    first_mjd: float | None = None
    last_mjd: float | None = None
    ra: float | None = None
    dec: float | None = None

    score: float | None = None
    fap: float | None = None
    fap_extrapolated: bool = False
    is_candidate: bool = False
    vetoes: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    promoted: bool = False
    first_pass_score: float | None = None

    period_days: float | None = None
    period_err_days: float | None = None
    half_period_odds: float | None = None
    double_period_odds: float | None = None
    next_flare_mjd: float | None = None
    next_flare_err_days: float | None = None
    coming_flares_mjd: tuple[float, ...] = ()
    coming_flares_err_days: tuple[float, ...] = ()
    flare_width_days: float | None = None
    flare_height_mag: float | None = None
    second_flare_phase: float | None = None
    second_flare_height_mag: float | None = None

    snr: float | None = None
    lensing_snr: float | None = None
    step1_snr: float | None = None
    step1_period_days: float | None = None
    step2_snr: float | None = None
    step2_period_days: float | None = None
    eccentricity: float | None = None
    eccentricity_low: float | None = None
    eccentricity_high: float | None = None
    inclination_deg: float | None = None
    inclination_low_deg: float | None = None
    inclination_high_deg: float | None = None
    omega_deg: float | None = None
    omega_err_deg: float | None = None
    log_mass: float | None = None
    has_accretion_signal: bool | None = None

    flares_seen: int | None = None
    flares_missed: int | None = None
    score_without_strongest: float | None = None
    flare_nights: int | None = None
    flare_scatter: float | None = None
    band_scatter: float | None = None
    asymmetry: float | None = None
    other_flares: int | None = None
    strongest_flare_mjd: float | None = None
    strongest_flare_width_days: float | None = None
    strongest_flare_snr: float | None = None

    ls_period_days: float | None = None
    ls_power: float | None = None
    drw_sigma_mag: float | None = None
    drw_tau_days: float | None = None
    error_scale: float | None = None

    method: str = "selflens"
    software_version: str = __version__
    bank_version: str | None = None
    calibration: str | None = None

    # Released columns keep their places, so newer ones follow them.
    cut_short: bool = False
    median_mag: float | None = None
    next_flare_rival_mjd: float | None = None
    next_flare_rival_probability: float | None = None
    asymmetry_err: float | None = None
    lens_log_odds: float | None = None

    radial_period_days: float | None = None
    radial_period_low_days: float | None = None
    radial_period_high_days: float | None = None
    advance_deg_per_orbit: float | None = None
    advance_low_deg_per_orbit: float | None = None
    advance_high_deg_per_orbit: float | None = None
    advance_is_measured: bool | None = None
    log_mass_from_advance: float | None = None
    log_mass_from_advance_low: float | None = None
    log_mass_from_advance_high: float | None = None
    log_mass_from_width: float | None = None
    log_mass_from_width_low: float | None = None
    log_mass_from_width_high: float | None = None
    masses_agree: bool | None = None
    mass_ratio: float | None = None
    mass_ratio_low: float | None = None
    mass_ratio_high: float | None = None
    years_to_merger: float | None = None
    years_to_merger_low: float | None = None
    years_to_merger_high: float | None = None

    is_watch: bool = False
    watch_score: float | None = None
    watch_reason: str | None = None
    watch_periods_days: tuple[float, ...] = ()
    watch_period_probabilities: tuple[float, ...] = ()
    watch_next_flares_mjd: tuple[float, ...] = ()
    watch_next_flares_err_days: tuple[float, ...] = ()
    excluded_periods_from_days: tuple[float, ...] = ()
    excluded_periods_to_days: tuple[float, ...] = ()

    p_binary: float | None = None
    explanation: str | None = None
    hypotheses: tuple[str, ...] = ()
    hypothesis_probabilities: tuple[float, ...] = ()
    veto_codes: tuple[str, ...] = ()
    fap_upper: float | None = None
    redshift: float | None = None
    log_mass_low: float | None = None
    log_mass_high: float | None = None
    coming_flares_height_mag: tuple[float, ...] = ()
    coming_flares_width_days: tuple[float, ...] = ()
    coming_flares_hole: tuple[str, ...] = ()
    second_flares_seen: int | None = None
    from_prior: tuple[str, ...] = ()
    population_version: str | None = None
