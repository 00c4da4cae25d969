"""What the default search makes of relativistic binaries in dirty photometry: the README's headline.

    python benchmarks/recovery.py --size 300 --workers 2     # the simulator's quasars, on Rubin's cadence
    python benchmarks/recovery.py --survey ztf               # and on ZTF's
    python benchmarks/recovery.py --hosts curves.parquet     # real light curves, with binaries added

A binary is detectable if its flares have an ideal SNR of 10 and three orbits show one. It is caught if it is a
candidate, and `next_flare_mjd` lies within half a width of a coming flare, a third as high as its neighbour or more.
"""

import argparse
import multiprocessing
import os
from dataclasses import replace
from functools import cache, partial
from itertools import count, islice

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
from tqdm import tqdm

from broker_plugin.api import read_curves
from broker_plugin.bands import LSST_BANDS, wavelength_angstrom
from broker_plugin.lightcurve import MAG_PER_EFOLD
from broker_plugin.search.pipeline import search, warm_up
from broker_plugin.search.settings import Settings
from broker_plugin.simulate import population
from broker_plugin.simulate.cadence import BAND_WAVELENGTHS, Cadence
from broker_plugin.simulate.draw import draw
from broker_plugin.simulate.injection import with_binary
from broker_plugin.simulate.options import SURVEYS, Options
from broker_plugin.simulate.truth import Truth, flare_facts
from broker_plugin.simulate.variability import Noise

LEAST_SNR, FEWEST_FLARES = 10, 3
BATCH = 40


def simulated(index, args):
    mock = draw(args.seed, index, "binary", Options(survey=args.survey))
    return mock.curve, mock.truth


@cache
def hosts(path):
    return [c for c in read_curves(path) if len(c) >= Settings().min_epochs and not c.is_difference.any()]


def on_a_host(index, args):
    """The ideal SNR is under the noise that the search fits to the host, before the binary is added."""
    rng = np.random.default_rng([args.seed, index])
    host = replace(hosts(args.hosts)[rng.integers(len(hosts(args.hosts)))], log_mass=None)
    fitted = search(host)
    if fitted.drw_sigma_mag is None or fitted.is_candidate:
        return host, None
    noise = Noise(sigma_mag=min(fitted.drw_sigma_mag, 4), tau_days=fitted.drw_tau_days, error_scale=fitted.error_scale)
    binary = population.random_binary(rng, host.mjd, host.redshift or population.random_redshift(rng), Options())
    curve = with_binary(rng, host, binary, population.random_flicker(rng))
    nearest = np.array([LSST_BANDS[np.abs(BAND_WAVELENGTHS - wavelength_angstrom(b)).argmin()] for b in host.bands])
    cadence = Cadence("host", 0, 0, host.mjd, nearest[host.band_index], np.zeros(len(host)))
    error_mag = MAG_PER_EFOLD * noise.error_scale * curve.flux_err / np.maximum(curve.flux, curve.flux_err)
    facts = flare_facts(binary, cadence, noise, error_mag)
    return curve, Truth(
        object_id=host.object_id, kind="binary", field="", ra=0, dec=0, magnitude=0, binary=binary, **facts
    )


def trial(index, args):
    """None if the binary is not detectable."""
    curve, truth = (on_a_host if args.hosts else simulated)(index, args)
    if truth is None or (truth.lensing_snr or 0) < LEAST_SNR or truth.flares_seen < FEWEST_FLARES:
        return None
    result = search(curve, Settings(calibration=args.calibration))
    row = truth.row() | {"index": index, "candidate": result.is_candidate, "caught": False}
    row |= {name: getattr(result, name) for name in ("status", "score", "fap", "promoted", "vetoes")}
    row["period right"] = bool(result.is_candidate and abs((result.period_days or 0) / truth.period_days - 1) < 0.02)
    if result.is_candidate and result.next_flare_mjd is not None:
        heights = np.array(truth.coming_heights_mag)
        tall = heights >= np.repeat(heights.reshape(-1, 2).max(axis=1), 2) / 3
        off_days = np.abs(np.array(truth.coming_flares_mjd) - result.next_flare_mjd)
        row["caught"] = bool((off_days < np.array(truth.coming_widths_days) / 2)[tall].any())
        row["flare pull"] = off_days[tall].min() / (result.next_flare_err_days or np.nan)
        row["period pull"] = abs(result.period_days - truth.period_days) / (result.period_err_days or np.nan)
    return row


def trials(pool, args):
    for first in count(0, BATCH):
        yield from filter(None, pool.map(partial(trial, args=args), range(first, first + BATCH), 1))


def report(rows):
    print(f"{len(rows)} detectable binaries, of {rows['index'].max() + 1} that lens")
    groups = {"all": rows, "eccentricity over 0.5": rows.query("eccentricity > 0.5")}
    groups |= {f"SNR {a} to {b}": rows[rows.lensing_snr.between(a, b)] for a, b in ((10, 15), (15, 25), (25, np.inf))}
    groups |= {trait: rows[rows.traits.str.contains(trait)] for trait in ("bad_nights", "host", "step")}
    print("| binaries | number | candidates | period right to 2% | caught |\n|---|---|---|---|---|")
    for name, part in groups.items():
        if len(part):
            shares = " | ".join(f"{part[column].mean():.2f}" for column in ("candidate", "period right", "caught"))
            print(f"| {name} | {len(part)} | {shares} |")
    found, missed = rows[rows.candidate], rows[~rows.candidate]
    for name in ("flare pull", "period pull") if len(found) else ():
        one, three = ((found[name] < errors).mean() for errors in (1, 3))
        print(f"candidates' {name.split()[0]}: {one:.2f} within 1 error, {three:.2f} within 3")
    vetoed = (missed.fap < Settings().fap_level).sum()
    print(f"missed: {len(missed)}, of which {(~missed.promoted).sum()} not promoted and {vetoed} vetoed")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=300, help="detectable binaries")
    parser.add_argument("--seed", type=int, default=22)
    parser.add_argument("--survey", choices=SURVEYS, default="rubin")
    parser.add_argument("--hosts", metavar="CURVES")
    parser.add_argument("--calibration", default=Settings().calibration)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--out", metavar="FILE.csv", help="a row for each binary")
    args = parser.parse_args()
    warm_up()
    with multiprocessing.get_context("fork").Pool(args.workers) as pool:
        rows = pd.DataFrame(list(tqdm(islice(trials(pool, args), args.size), total=args.size, disable=None)))
    if args.out:
        rows.to_csv(args.out, index=False)
    report(rows)


if __name__ == "__main__":
    main()
