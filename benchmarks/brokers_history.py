"""What the search finds with the history that each kind of broker deployment keeps.

    python benchmarks/brokers_history.py [--size 1000]

Draws `size` loud binaries and five times as many single quasars from the simulator, on ten-year wide-fast-deep
cadences, and searches each once, at its last alert. Found: a candidate, with the period right to 1%. The shares are of
the binaries that are found in the whole light curve. Of the singles, 1% should have a false-alarm probability below
0.01.
"""

import argparse
from collections import Counter
from dataclasses import replace

import numpy as np

from broker_plugin.lightcurve import YEAR_DAYS, LightCurve
from broker_plugin.search.pipeline import search
from broker_plugin.simulate.cadence import bundled_fields
from broker_plugin.simulate.draw import draw
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.records import visits
from broker_plugin.simulate.sample import LOUD

WHOLE = "the whole light curve"
HISTORIES = (
    WHOLE,
    "every packet's history (a store, AMPEL)",
    "detections and the last year (ANTARES)",
    "one packet (Fink)",
)


def curves(mock):
    """One for each of HISTORIES, by the rules of the mock packets; only the first if the object never alerts twice."""
    curve, seen = mock.curve, visits(mock)
    detected = seen.is_detected
    alerts_mjd = curve.mjd[detected]
    yield curve
    if len(alerts_mjd) < 2:
        return
    sent = (detected | seen.is_forced) & (curve.mjd <= alerts_mjd[-1])
    wait_days = alerts_mjd[np.searchsorted(alerts_mjd, curve.mjd).clip(max=len(alerts_mjd) - 1)] - curve.mjd
    last_year = sent & (curve.mjd >= alerts_mjd[-1] - YEAR_DAYS)
    for rows in (sent & (wait_days <= YEAR_DAYS), detected | last_year, last_year):
        columns = {"flux": curve.flux[rows], "flux_err": curve.flux_err[rows], "ra": curve.ra, "dec": curve.dec}
        yield LightCurve.from_columns(curve.object_id, curve.mjd[rows], curve.band[rows], **columns)


def is_found(curve, period_days):
    result = search(curve)
    return result.is_candidate and abs(result.period_days / period_days - 1) < 0.01


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=1000, help="binaries to draw")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    options = Options(field=[name for name in bundled_fields() if name.startswith("wfd")])

    found, searched, low, flagged = Counter(), Counter(), Counter(), Counter()
    for index in range(args.size):
        mock = draw(args.seed, index, "binary", replace(options, oversample=LOUD))
        for history, curve in zip(HISTORIES, curves(mock), strict=False):
            found[history] += (hit := is_found(curve, mock.truth.period_days))
            if history == WHOLE and not hit:
                break
    for index in range(args.size, 6 * args.size):
        for history, curve in zip(HISTORIES, curves(draw(args.seed, index, "single", options)), strict=False):
            result = search(curve)
            searched[history] += result.status == "ok"
            low[history] += result.fap is not None and result.fap < 0.01
            flagged[history] += result.is_candidate

    print("| history | binaries found | singles searched | with fap below 0.01 | candidates among them |")
    print("|---|---|---|---|---|")
    for name in HISTORIES:
        share, low_share = found[name] / max(found[WHOLE], 1), low[name] / max(searched[name], 1)
        print(f"| {name} | {found[name]} ({share:.0%}) | {searched[name]} | {low_share:.1%} | {flagged[name]} |")


if __name__ == "__main__":
    main()
