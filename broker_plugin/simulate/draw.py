"""Draw one mock object. The same seed, index, kind and options always give the same one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from broker_plugin.bands import LSST_BANDS
from broker_plugin.errors import InputError
from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats, LightCurve, flux_njy
from broker_plugin.simulate import dirt, look_alikes, quasars, ztf
from broker_plugin.simulate.binaries import Lit, fiducial_binary, lit_binary
from broker_plugin.simulate.cadence import Cadence, bundled_field, bundled_fields
from broker_plugin.simulate.injection import uneven_mag
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.orbits import PERIODS_DAYS, PROPOSALS, Hosts, Ranges, Sampling, random_orbit
from broker_plugin.simulate.photometry import flux_error_njy
from broker_plugin.simulate.stars import STARS, star_magnitude
from broker_plugin.simulate.traits import BINARY_KINDS, random_traits
from broker_plugin.simulate.truth import Truth, flare_facts
from broker_plugin.simulate.variability import Noise, wander_mag

SINGLE_KINDS = ("single", "drw", "oscillator", *look_alikes.TRAIT_RATES, *dirt.DIRT_RATES)
KINDS = (*SINGLE_KINDS, *BINARY_KINDS, *STARS)
FIDUCIAL_FIELD = "wfd090"
IDS_PER_SEED = 10**9


@dataclass(frozen=True, eq=False)
class Mock:
    curve: LightCurve
    truth: Truth
    cadence: Cadence  # a visit for each row of the curve


def draw(seed: int, index: int = 0, kind: str = "single", options: Options | None = None) -> Mock:
    """One mock object, with its `curve` (MJD and nJy) and its `truth`. The same seed and index give the same object.

    `kind` is "single", "binary" (which lenses), "unlensed" (a binary that does not), or another of `KINDS`:
    see docs/simulating.md.

    >>> mock = selflens.draw(seed=1, index=0, kind="single", options=selflens.Options(bands="gri"))
    >>> sorted(mock.curve.bands), mock.truth.binary
    (['g', 'i', 'r'], None)
    """
    options = options or Options()
    if kind not in KINDS:
        raise InputError(f"kind is {kind!r}: choose from {', '.join(KINDS)}")
    # The dirt and the population have their own streams, so that one quasar can be drawn with and without dirt.
    rng, dirt_rng, census_rng = generator(seed, index), *(np.random.default_rng([seed, index, k]) for k in (1, 2))
    cadence = _choose_field(rng, options).select(options.bands, options.years)
    dec = float(np.clip(cadence.dec + rng.uniform(-0.2, 0.2), -90, 90))
    magnitude = star_magnitude(rng.random(), *(ztf.MAGNITUDES if options.survey == "ztf" else ()))
    truth = Truth(
        object_id=int(seed) * IDS_PER_SEED + int(index) + 1 if options.object_id is None else options.object_id,
        kind=kind,
        field=cadence.name,
        ra=(cadence.ra + rng.uniform(-0.2, 0.2)) % 360,
        dec=dec,
        magnitude=magnitude if options.magnitude is None else options.magnitude,  # a quasar's is drawn below
    )
    if kind not in STARS:
        traits, weight = random_traits(rng, dirt_rng, census_rng, kind, options)
        truth = replace(truth, traits=traits, weight=weight)
    if "long_nights" in truth.traits:
        cadence = dirt.with_long_nights(dirt_rng, cadence)
    mag, truth = _star(rng, cadence, truth) if kind in STARS else _quasar(rng, census_rng, cadence, truth, options)
    if "several_flares" in truth.traits:
        mag -= look_alikes.stray_flares_mag(dirt_rng, cadence, int(dirt_rng.integers(2, 7)))
    if "blazar" in truth.traits:
        mag -= look_alikes.blazar_mag(dirt_rng, cadence)
    return _observe(rng, dirt_rng, cadence, flux_njy(mag), truth, options)


def fiducial(seed: int, index: int = 0, **options: Any) -> Mock:
    """The paper's binary and noise, at 20 mag in r alone. Keywords replace any of the `Options`.

    >>> mock = selflens.fiducial(seed=1, magnitude=21, bands="gr")
    >>> round(mock.truth.period_days, 2)
    365.25
    """
    paper = Options(field=FIDUCIAL_FIELD, bands="r", magnitude=20.0, noise=Noise(), look_alikes=False)
    chosen = replace(paper, **options)
    if chosen.survey == "ztf" and "field" not in options:
        chosen = replace(chosen, field=None)
    field = _choose_field(generator(seed, index), chosen)
    binary = chosen.binary or fiducial_binary(field, chosen)
    return draw(seed, index, "binary", replace(chosen, field=field, binary=binary))


def generator(seed: int, index: int = 0) -> np.random.Generator:
    for name, value, limit in (("seed", seed, 2**32), ("index", index, IDS_PER_SEED)):  # so that ids fit in 64 bits
        if not 0 <= value < limit:
            raise InputError(f"{name} is {value}: give 0 to {limit - 1}")
    return np.random.default_rng([seed, index])


def _choose_field(rng: np.random.Generator, options: Options) -> Cadence:
    known = ztf.ztf_fields() if options.survey == "ztf" else bundled_fields()
    given = list(known.values()) if options.field is None else options.field
    choices = [given] if isinstance(given, str | Cadence) else given
    start = int(rng.random() * len(choices))
    for choice in (*choices[start:], *choices[:start]):  # some fields are never visited in some bands
        field = (known.get(choice) or bundled_field(choice)) if isinstance(choice, str) else choice
        if field.matching(options.bands, options.years).any():
            return field
    raise InputError(f"no chosen field has a visit in {options.bands} in that time: allow more fields, bands or years")


def _star(rng: np.random.Generator, cadence: Cadence, truth: Truth) -> tuple[Floats, Truth]:
    vary, spectral_slope = STARS[truth.kind]
    brightening, period_days = vary(rng, cadence)
    colours = quasars.power_law_colours_mag(spectral_slope)
    noise = Noise(sigma_mag=0, error_scale=quasars.random_error_scale(rng))
    mag = truth.magnitude + colours[cadence.band_index] - brightening
    return mag, replace(truth, period_days=period_days, noise=noise)


def _quasar(
    rng: np.random.Generator, census_rng: np.random.Generator, cadence: Cadence, truth: Truth, options: Options
) -> tuple[Floats, Truth]:
    quasar, lit, weight = _from_the_population(census_rng, cadence, truth.kind, options)
    noise = options.noise or quasars.random_noise(rng, options.drawn_from, quasar, smooth="smooth" in truth.traits)
    if truth.kind == "oscillator" and options.noise is None:
        noise = quasars.random_oscillator(rng, noise)
    colours = quasars.quasar_colours_mag(rng, quasar.redshift)
    truth = replace(
        truth,
        traits=tuple(name for name in truth.traits if name != "smooth" or noise.smooth_days),
        magnitude=float(quasar.i_mag - colours[LSST_BANDS.index("i")])
        if options.magnitude is None
        else truth.magnitude,
        redshift=quasar.redshift,
        noise=noise,
        weight=weight * (truth.weight or 1),
    )
    brightening = wander_mag(rng, noise, cadence)
    if "flare" in truth.traits:
        brightening += look_alikes.stray_flares_mag(rng, cadence)
    if "seasonal" in truth.traits:
        brightening += look_alikes.seasonal_mag(rng, cadence)
    if lit:
        brightening += uneven_mag(rng, lit, cadence.mjd, cadence.wavelength_angstrom)
        kind = "unlensed" if truth.kind == "unlensed" else "binary"
        truth = replace(truth, kind=kind, binary=lit.binary, flicker=lit.flicker)
        truth = replace(truth, pulse_rms=lit.pulses.rms if lit.pulses else None)
    return truth.magnitude + colours[cadence.band_index] - brightening, truth


def _from_the_population(
    rng: np.random.Generator, cadence: Cadence, kind: str, options: Options
) -> tuple[quasars.Quasar, Lit | None, float]:
    """The quasar, its binary if it has one, and its weight."""
    population, is_drawn_binary = options.drawn_from, kind in BINARY_KINDS and options.binary is None
    if options.survey == "ztf":
        population = replace(population, brightest_mag=ztf.MAGNITUDES[0], faintest_mag=ztf.MAGNITUDES[1])
    size = PROPOSALS if is_drawn_binary else 1
    if options.magnitude is None:
        i_mags, weights = quasars.random_magnitudes(rng, population, size, bool(options.oversample))
    else:
        i_mags, weights = np.full(size, options.magnitude - quasars.R_LESS_I_MAG), np.ones(size)
    if options.binary:
        quasar = quasars.Quasar(i_mag=i_mags[0], redshift=options.binary.redshift, log_mass=options.binary.log_mass)
        return quasar, Lit(options.binary), float(weights[0])
    if not is_drawn_binary:
        return quasars.random_quasar(rng, population, float(i_mags[0])), None, float(weights[0])

    hosts = Hosts(i_mag=i_mags, redshift=quasars.random_redshifts(rng, population, i_mags), weight=weights)
    sampling = Sampling(span_days=np.ptp(cadence.mjd), n_visits=len(cadence), depth_mag=float(np.median(cadence.m5)))
    ranges = Ranges(
        period_days=(PERIODS_DAYS[0], float(np.clip(sampling.span_days / 2, *PERIODS_DAYS))),  # as the search's
        mass_ratio=(options.mass_ratio, options.mass_ratio) if options.mass_ratio else None,
    )
    orbit = random_orbit(rng, population, hosts, ranges, sampling, kind == "binary", options.oversample)
    if orbit is None:
        raise InputError("no binary of this population outlasts the survey in such quasars: ask for fainter ones")
    return orbit.quasar, lit_binary(rng, population, orbit, cadence.mjd[0], options), orbit.weight


def _observe(
    rng: np.random.Generator,
    dirt_rng: np.random.Generator,
    cadence: Cadence,
    true_flux: Floats,
    truth: Truth,
    options: Options,
) -> Mock:
    noise, true_err = truth.noise or Noise(), flux_error_njy(true_flux, cadence)
    flux = true_flux + noise.error_scale * true_err * rng.standard_normal(len(cadence))
    seeing = dirt.random_seeing_arcsec(dirt_rng, cadence)
    flux, field = dirt.soiled(dirt_rng, truth.traits, cadence, seeing, true_flux, true_err, flux)
    if "outliers" in truth.traits:
        flux = look_alikes.with_outliers(rng, cadence, flux, true_err)
    if options.survey == "ztf":
        listed, flux_err = ztf.as_listed(cadence, flux, true_err)
        # It names each visit's field. Rubin does not say where on the camera a visit fell.
        names = [f"ztf:{band}#{k}" if field.any() else f"ztf:{band}" for band in LSST_BANDS for k in (1, 2, 3)]
        codes, cadence = 3 * cadence.band_index + field, cadence.take(listed)
    else:
        listed, flux_err = np.ones(len(flux), dtype=bool), flux_error_njy(np.maximum(flux, 0), cadence)
        names, codes = list(LSST_BANDS), cadence.band_index
    if truth.binary and truth.kind == "unlensed":
        truth = replace(truth, period_days=truth.binary.period_days / (1 + truth.binary.advance_deg_per_orbit / 360))
    elif truth.binary and listed.any():
        error_mag = MAG_PER_EFOLD * noise.error_scale * true_err / true_flux
        truth = replace(truth, **flare_facts(truth.binary, cadence, noise, error_mag[listed]))
    # The rows are clean and in order, so they skip `from_columns`, and stay one to a visit.
    labels = sorted(names[k] for k in np.unique(codes[listed]))
    position = np.array([labels.index(name) if name in labels else -1 for name in names], dtype=np.int64)
    curve = LightCurve(
        truth.object_id, cadence.mjd.astype(np.float64), position[codes[listed]], tuple(labels),
        flux[listed], flux_err[listed], np.zeros(len(cadence), dtype=bool), truth.ra, truth.dec,
    )  # fmt: skip
    if options.conditions:
        curve = replace(curve, depth_mag=cadence.m5, seeing=seeing[listed])
    return Mock(curve, truth, cadence)
