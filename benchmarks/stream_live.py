"""What an observer hears from a live stream, and what skipping stars' searches saves and delays.

    python benchmarks/stream_live.py watch [--objects 10] [--seed 1]      the paper's binary, two years of alerts
    python benchmarks/stream_live.py skipping [--objects 10] [--seed 1]   five years, with and without skipping

Each object's packets go one by one through the filter, with watch alerts on.
"""

import argparse
import tempfile
import time
from collections import Counter
from unittest.mock import patch

import numpy as np

from broker_plugin.io.alerts.alert import Alert
from broker_plugin.io.alerts.decoder import Decoder
from broker_plugin.search.pipeline import warm_up
from broker_plugin.simulate.draw import Mock, draw, fiducial
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.packets import packets
from broker_plugin.store.store import Message, Store
from broker_plugin.stream.filter import Filter

_DECODER = Decoder()


def alerts_of(mock: Mock) -> list[Alert | None]:
    return [alert for packet in packets([mock]) for alert in _DECODER.decode(packet.wire())]


def live(alerts: list[Alert | None]) -> tuple[list[Message], Counter]:
    with tempfile.TemporaryDirectory() as folder, Store(folder) as store, store.db.transaction():
        alert_filter, told = Filter(store, watch_alerts=True), []
        for alert in alerts:
            told += alert_filter.add([alert])
            start = time.process_time()
            told += alert_filter.search_due()
            alert_filter.counts["cpu_ms"] += round(1000 * (time.process_time() - start), 3)
        return told, alert_filter.counts


def first_mjd(told: list[Message], *kinds: str) -> float:
    return min((message["last_mjd"] for message in told if message["kind"] in kinds), default=np.inf)


def watch(n_objects: int, seed: int) -> None:
    n_watched = n_told = 0
    for index in range(n_objects):
        mock = fiducial(seed, index, years=2.0)
        told, _ = live(alerts_of(mock))
        n_watched += first_mjd(told, "watch") < np.inf
        n_told += bool(told)
        days = (f"{m['kind']} on day {(m['flare_mjd'] or m['last_mjd']) - mock.curve.mjd[0]:.0f}" for m in told)
        print(f"{index:3}: {', '.join(days) or 'nothing'}")
    print(f"{n_watched} of {n_objects} got a watch alert, and {n_told - n_watched} more were candidates at once.")


def skipping(n_objects: int, seed: int) -> None:
    print("kind         searches  skipped  CPU ratio  told  later  never  worst days")
    for kind in ("binary", "single", "rr_lyrae", "eclipsing", "mira", "dwarf_nova"):
        full, thrifty, delays = Counter(), Counter(), []
        for index in range(n_objects):
            alerts = alerts_of(draw(seed, index, kind, Options(years=5.0)))
            told, fewer = live(alerts)
            with patch("broker_plugin.stream.schedule.is_star", return_value=False):
                plain, counts = live(alerts)
            full, thrifty = full + counts, thrifty + fewer
            for kinds in (("candidate",), ("watch", "candidate")):
                if first_mjd(plain, *kinds) < np.inf:
                    delays.append(first_mjd(told, *kinds) - first_mjd(plain, *kinds))
        late = [days for days in delays if 0 < days < np.inf]
        print(
            f"{kind:12}{full['searches']:9}{1 - thrifty['searches'] / full['searches']:9.0%}"
            f"{thrifty['cpu_ms'] / full['cpu_ms']:11.2f}{len(delays):6}{len(late):7}{delays.count(np.inf):7}"
            f"{max(late, default=0):12.0f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=("watch", "skipping"))
    parser.add_argument("--objects", type=int, default=10, help="of each kind")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    warm_up()
    if args.what == "watch":
        watch(args.objects, args.seed)
    else:
        skipping(args.objects, args.seed)


if __name__ == "__main__":
    main()
