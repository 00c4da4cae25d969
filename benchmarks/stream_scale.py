"""Decoding and storing the mix, on one core, with a small store and with one ten times as large.

    python benchmarks/stream_scale.py [--objects 1000000] [--alerts 20000]

The alerts fall on objects all over each store, and the two stores take turns. Searches do not depend on the
store's size, and are left out so that they do not hide what does.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import stream_mix as mix

from broker_plugin.io.alerts import slim
from broker_plugin.io.alerts.decoder import Decoder
from broker_plugin.store.store import Store
from broker_plugin.stream.filter import Filter
from broker_plugin.stream.ops.status import status

TARGET = 0.8
BATCH = 250  # what a tenth of a second brings at full speed
ROUNDS = 4


def make_store(folder: Path, n_objects: int, patterns: list[mix.Pattern], alerting: np.ndarray) -> Store:
    store, decoder = Store(folder), Decoder()
    alerts = [alert for pattern in patterns if (alert := decoder.decode(pattern.messages[0])[0])]
    short = min(alerts, key=lambda alert: abs(len(alert.epochs) - 12))
    seen_once = replace(short, mjd=short.mjd - 1, alert_id=1)
    order = np.random.default_rng(1).permutation(n_objects).tolist()
    for start in range(0, n_objects, 20_000):
        mix.add_searched(store, [replace(seen_once, object_id=mix.FIRST_ID + k) for k in order[start : start + 20_000]])
    mix.fill(store, patterns, alerting)
    store.db.run("PRAGMA wal_checkpoint(TRUNCATE)")
    return store


def seconds_to_store(alert_filter: Filter, patterns: list[mix.Pattern], numbers: np.ndarray) -> np.ndarray:
    """Processor and wall time."""
    decoder, remaining, spent = Decoder(), mix.messages(patterns, numbers), np.zeros(2)
    while batch := list(islice(remaining, BATCH)):
        spent -= time.process_time(), time.perf_counter()
        alert_filter.add([alert for _, message in batch for alert in decoder.decode(message)])
        spent += time.process_time(), time.perf_counter()
    return spent


def bytes_an_epoch(folder: Path, patterns: list[mix.Pattern]) -> None:
    decoder = Decoder()
    for name, has_past in (("five-year objects", True), ("objects with a few epochs", False)):
        alerts = (
            [p.past for p in patterns if p.past] if has_past else [decoder.decode(p.messages[0])[0] for p in patterns]
        )
        alerts = [alert for alert in alerts if alert and (has_past or len(alert.epochs) < 50)]
        with Store(folder / name) as store:
            mix.add_searched(store, [replace(alerts[k % len(alerts)], object_id=mix.FIRST_ID + k) for k in range(2000)])
        held = status(folder / name)
        print(f"{name}: {held['bytes'] / held['epochs']:.0f} bytes an epoch, {held['epochs'] / 2000:.0f} epochs each")
    slims = [slim.encode(alert) for p in patterns if (alert := decoder.decode(p.messages[-1])[0])]
    whole = np.mean([len(pattern.messages[-1]) for pattern in patterns])
    print(f"an alert of the mix: {whole:.0f} bytes whole, {sum(map(len, slims)) / len(patterns):.0f} slim")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--objects", type=int, default=1_000_000, help="in the large store")
    parser.add_argument("--alerts", type=int, default=20_000, help="timed on each store")
    args = parser.parse_args()
    patterns, sizes = mix.make_patterns(), (args.objects // 10, args.objects)
    per_pattern = max(args.alerts // mix.ALERTS_EACH // len(patterns), ROUNDS)
    rng = np.random.default_rng(2)
    with tempfile.TemporaryDirectory() as folder:
        bytes_an_epoch(Path(folder), patterns)
        alerting, filters, spent = {}, {}, {size: np.zeros(2) for size in sizes}
        for size in sizes:  # each store gets the same patterns, in the same order
            hundreds = np.column_stack([rng.choice(size // 100, per_pattern, replace=False) for _ in patterns])
            alerting[size] = (100 * hundreds + np.arange(100)).ravel()
            filters[size] = Filter(make_store(Path(folder, str(size)), size, patterns, alerting[size]))
        for turn in range(ROUNDS):
            for size in sizes:
                spent[size] += seconds_to_store(filters[size], patterns, np.array_split(alerting[size], ROUNDS)[turn])
        for size in sizes:
            cpu, wall = filters[size].counts["alerts"] / spent[size]
            print(f"{size:>9} objects: {wall:.0f} alerts a second ({cpu:.0f} a processor second)")
            filters[size].store.close()
    cpu, wall = spent[sizes[0]] / spent[sizes[1]]
    print(
        f"The large store has {wall:.0%} of the small one's rate ({cpu:.0%} by processor); the target is {TARGET:.0%}."
    )


if __name__ == "__main__":
    main()
