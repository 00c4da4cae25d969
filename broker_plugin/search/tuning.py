"""Every constant that tunes the search, with its reason. Priors on the binary are in inference/orbits.py.

The kernels in screen/ are compiled with these values: delete its `__pycache__` after changing one.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Single flares.
    widths_days: tuple[float, ...] = (2.5, 5, 10, 20, 40, 80)  # a flare half-way between two keeps 96% of its SNR
    heights_mag: tuple[float, float] = (0.02, 2.0)  # the prior is flat in the logarithm between these
    colour_slopes: tuple[float, ...] = (-0.45, -1.5)  # as a quasar's wandering; and as heavy holes' cut minidisks
    colour_shares: tuple[float, ...] = (0.8, 0.2)  # of binaries
    least_peak_snr: float = 2.3  # a weaker peak is worth no more to an ephemeris than an empty night
    most_peaks: int = 60  # they are the bits of one integer
    first_iterations: int = 6  # of the first noise fit: more of them find no more binaries

    # Quasars that flare at random: most never do, and a blazar or a dwarf nova does all the time.
    stray_flares_a_decade: tuple[float, ...] = (0.03, 0.4, 2, 8, 30, 120)
    stray_rate_shares: tuple[float, ...] = (0.8, 0.11, 0.05, 0.02, 0.015, 0.005)
    jet_share: float = 0.02  # of objects that pass for quasars are blazars
    jet_growths: tuple[float, ...] = (0.6, 1.2)  # ln of a step's variance, for each sigma of brightness before it
    jet_memory_days: float = 60.0  # over a longer gap, the brightness before says little
    kin_scatter: float = 0.5  # in ln: one object's random flares are this alike in width and height
    kin_strangers: float = 6.0  # after this many flares, the next is as likely to be like them as not
    loud_snr: float = 4.0  # a stray this loud is fitted; the scan's one profile will do for a weaker one
    lent_snr: float = 3.0  # or this loud, in the quieter noise that a binary's fit leaves
    strays_a_round: int = 16  # so that a blazar's cost is bounded
    stray_rounds: int = 3  # each refit of the noise uncovers weaker ones

    # Ephemerides.
    anchors: int = 8  # pairs among this many of the loudest peaks
    # Eccentricity, and the advance over what the width implies: a large disk or a wide miss makes that far too much.
    drifts: tuple[tuple[float, float], ...] = ((0.04, 1.0), (0.4, 0.05), (0.4, 0.6), (0.4, 2.5))
    width_scatter: float = 0.3  # in ln, between orbits: omega turns, and the widths are a factor of two apart
    height_scatter: float = 0.3  # the same, with the disk's own flicker
    both_holes_share: float = 0.4  # of binaries show the other hole's flares too
    other_hole_scatter: tuple[float, float] = (0.8, 0.9)  # in ln, of their width and height about the first hole's
    hopeless_log_odds: float = -6.0  # an ephemeris is dropped here: too few flares are left to save it
    dropped_log_odds: float = -5.0  # all those that were dropped count as this much together

    # Accretion pulses.
    harmonics: int = 16  # binlite's patterns have next to nothing beyond
    shortest_wave_days: float = 14.0  # nor does a survey that comes back every few days see much below this
    pulse_trials: int = 16  # periods that are tried at every phase
    pulse_cells: float = 50.0  # of phase and pattern fit about as well as the best one, which alone is weighed
    faint_pulses: float = 0.1  # the minidisks' share of the light is seldom under this

    # Steps 1-3.
    promotion_score: float = 2.5  # one quiet quasar in 30 passes; each 1 less would double that, for 1% more binaries
    least_promise: float = -9.0  # after a short climb, 3 in 5 promoted quasars are under this, and next to no binary
    shapes: int = 3000  # of the bank: the climb makes up for the rest
    rival_ephemerides: tuple[int, int] = (4, 10)  # tried in Step 1; and among sure flares, which fit many periods
    rival_pulses: int = 3  # tried in Step 2
    spare_ephemerides: int = 4  # tried in each round of Step 3, while a sure flare stays unexplained
    hinted_snr: float = 3.5  # a peak that no ephemeris takes is tried as the other hole's flare, if this loud
    rival_log_odds: float = 6.0  # if within this of the best
    starts_each: int = 3  # that Step 3 climbs from
    climbing_steps: tuple[int, int] = (4, 10)  # from every start, which is enough to rank them; then from the leaders
    kept_peaks: int = 12  # they hold all but a trace of the posterior
    new_peak_log_odds: float = 3.0  # a peak higher by this much needs the noise refitted
    idle_rounds: int = 2  # of exploring that find none, before it stops
    rounds: int = 6  # at most
    budget_points: int = 8000  # ten years of a deep-drilling field are 5,000; past this, the work stops growing

    # The verdict.
    first_pass_ceiling: float = -5.0  # Steps 1-3 give one single quasar in 500 more than this
    described_score: float = 3.0  # nobody will observe an object under this, so its posterior is not sampled
    described_first_score: float = 20.0  # but a reader will ask why so clear a period is no binary
    usual_nights: int = 450  # Rubin's ten years. With fewer there are fewer peaks, so a first pass's score is rarer,
    score_per_log_nights: float = 1.3  # by this much
    walkers: int = 48  # with these steps, the errors of a forecast are good to 15%
    steps: int = 72
    seen_snr: float = 2.5  # at a known time, noise passes this once in 160
    second_flare_snr: float = 6.0  # all orbits together: its phase is searched, so it needs more
    decisive_log_odds: float = 3.0  # 20 to 1
    lopsided_asymmetry: float = 0.3  # a fall twice as long as the rise, which no lens makes
    outburst_credit: float = 0.35  # a binary with real flares beside its pulses gains that much more than they do
    wave_harmonics: tuple[int, int] = (6, 3)  # on the flares' period and the radial one: too few for a lens's flare
    period_cost: float = 5.0  # in ln: a wave's period is fixed to about a hundredth of its range
    mass_misfit_dex: float = 0.15  # the mass from the flares' shapes depends this much on the disks' profile
    overnight_mag: float = 0.3  # rms change, beyond the errors: twice what the worst host galaxies add
    monthly_mag: float = 0.19  # rms change: a usual quasar has 0.05, and 99 in 100 have less than this
    monthly_slack: float = 1.5  # on that, while a binary's flares may still be part of the noise
    sure_snr: float = 5.0  # noise has no such peak in ten years
    many_strays: int = 7  # sure peaks that no ephemeris takes: a dwarf nova's, where a binary leaves its second flares

    # The watch list.
    watch_snr: float = 4.0  # noise reaches this about once in ten objects, and a weaker flare has no shape
    watch_least_log_odds: float = -1.0  # in the scan: a fit seldom adds enough to a weaker peak
    watch_log_odds: float = 2.0  # 7 to 1: an observer can afford that many false starts
    drift_widths: float = 0.3  # how far a flare strays from a fixed period in one orbit, in its own widths
    quiet_star_rate: float = 3e-6  # mag^2 a day: a thirtieth of a usual quasar's


TUNING = Tuning()
