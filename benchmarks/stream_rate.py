"""`selflens stream` by the clock, on Apache Kafka on loopback. Needs Linux, Java 17, Maven and 4 GB of disk.

    python benchmarks/stream_rate.py [--burst 20000] [--rate 300] [--seconds 10] [--workers N]

The alerts are the mix of stream_mix.py. First they come at Rubin's steady rate. Then a burst appears all at once, and
the clock runs until every alert is stored and every search that fell due is done. Last, a consumer that does nothing
with them reads the same messages: that is the most that the server can give. All share this machine's cores.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import stream_mix as mix
from confluent_kafka import Producer, TopicPartition

from broker_plugin.search.pipeline import warm_up
from broker_plugin.store.store import Store
from broker_plugin.stream.kafka.clients import Connection, publish
from broker_plugin.stream.ops.config import Config

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from local_kafka import LocalKafka, free_port

Alerts = Iterator[tuple[str, bytes]]
GROUP, TOPIC, N_PARTITIONS = "benchmark", "alerts", 8
N_WARM_UP_OBJECTS = 200


class Stream:
    """The running command, watched through its store."""

    def __init__(self, kafka: LocalKafka, store: Store, flags: list[str]) -> None:
        self.kafka, self.store = kafka, store
        words = ["--bootstrap-servers", kafka.address, "--topic", TOPIC, "--out-topic", "out", "--group", GROUP]
        words += ["--store", str(store.folder), "--log-level", "warning", *flags]
        self.process = subprocess.Popen([sys.executable, "-m", "broker_plugin", "stream", *words])

    def close(self) -> None:
        self.process.terminate()
        self.process.wait()

    def offsets(self) -> dict[int, int]:
        return self.store.offsets(GROUP, TOPIC)

    def wait_until_stored(self, n_more: int, before: dict[int, int]) -> None:
        while sum(self.offsets().values()) < sum(before.values()) + n_more:
            self._pause()

    def wait_until_searched(self) -> None:
        while self.store.count_due(self.store.get("now_mjd") or -math.inf):
            self._pause()

    def n_searches(self) -> int:
        return self.store.db.value("SELECT sum(n_looks) FROM objects")

    def cpu_seconds(self) -> np.ndarray:
        """The server's, the reading process's, and the search processes'."""
        pids = [self.kafka.process.pid, *self._pids()]
        ticks = [sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) for pid in pids]
        return np.array([*ticks[:2], sum(ticks[2:])]) / os.sysconf("SC_CLK_TCK")

    def memory_mb(self) -> float:
        pages = sum(int(Path(f"/proc/{pid}/statm").read_text().split()[1]) for pid in self._pids())
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    def _pids(self) -> list[int]:
        pid = self.process.pid
        return [pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]

    def _pause(self) -> None:
        if self.process.poll() is not None:
            raise SystemExit("the stream has stopped")
        time.sleep(0.05)


def steady(live: Stream, alerts: Alerts, rate: float) -> None:
    before, start = live.offsets(), time.monotonic()

    def paced() -> Alerts:
        for k, alert in enumerate(alerts):
            time.sleep(max(start + k / rate - time.monotonic(), 0))
            yield alert

    n_sent = publish(paced(), TOPIC, Config(bootstrap_servers=live.kafka.address))
    live.wait_until_stored(n_sent, before)
    stored = time.monotonic() - start - n_sent / rate
    live.wait_until_searched()
    searched = time.monotonic() - start - n_sent / rate
    print(f"At {rate:g} a second: all stored {stored:.1f} s, and searched {searched:.1f} s, after the last was due.")


def flat_out(live: Stream, alerts: Alerts) -> int:
    """The burst is one transaction, which the stream cannot see until it is committed. So sending it is not timed."""
    options = {"transactional.id": GROUP, "transaction.timeout.ms": 600_000, "queue.buffering.max.kbytes": 2**17}
    producer = Producer({"bootstrap.servers": live.kafka.address, "log_level": 3, **options})
    producer.init_transactions()
    producer.begin_transaction()
    before, n_searches, n_sent, n_bytes = live.offsets(), live.n_searches(), 0, 0
    for key, value in alerts:
        producer.produce(TOPIC, value, key)
        n_sent, n_bytes = n_sent + 1, n_bytes + len(value)
        if n_sent % 250 == 0:
            producer.flush()
    producer.flush()
    os.sync()  # or the store's writes would wait behind the server's

    start, cpu_before = time.monotonic(), live.cpu_seconds()
    producer.commit_transaction()
    live.wait_until_stored(n_sent, before)
    stored_seconds = time.monotonic() - start
    live.wait_until_searched()
    seconds = time.monotonic() - start
    server, reading, searching = live.cpu_seconds() - cpu_before
    print(
        f"Flat out, {n_sent:,} alerts of {n_bytes / n_sent / 1000:.0f} kB: {n_sent / stored_seconds:,.0f} a second "
        f"stored, and {n_sent / seconds:,.0f} a second with their {live.n_searches() - n_searches:,} searches done.\n"
        f"In those {seconds:.1f} s, CPU seconds: {server:.1f} the server, {reading:.1f} reading and storing, "
        f"{searching:.1f} searching. The stream held {live.memory_mb():,.0f} MB."
    )
    return n_sent


def server_alone(kafka: LocalKafka, offsets: dict[int, int], n_messages: int) -> None:
    with closing(Connection(Config(bootstrap_servers=kafka.address), "consumer", {"group.id": "bare"}).client) as bare:
        start, n_read = time.monotonic(), 0
        bare.assign([TopicPartition(TOPIC, number, offset) for number, offset in offsets.items()])
        while n_read < n_messages:
            n_read += sum(message.error() is None for message in bare.consume(100, 0.05))
        print(f"A consumer that only fetches them: {n_messages / (time.monotonic() - start):,.0f} a second.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--burst", type=int, default=20_000, help="alerts")
    parser.add_argument("--rate", type=float, default=300, help="alerts a second, while they come steadily")
    parser.add_argument("--seconds", type=float, default=10, help="of the steady rate")
    parser.add_argument("--workers", help="as for the stream")
    args = parser.parse_args()
    ends = np.cumsum([N_WARM_UP_OBJECTS, args.rate * args.seconds // mix.ALERTS_EACH, args.burst // mix.ALERTS_EACH])
    first, second, third = (range(int(start), int(end)) for start, end in zip([0, *ends], ends, strict=False))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        kafka = LocalKafka(folder / "kafka", free_port())
        kafka.start()
        stack.callback(kafka.kill)
        kafka.create({TOPIC: N_PARTITIONS, "out": 1})
        warm_up()
        patterns, store = mix.make_patterns(), stack.enter_context(Store(folder / "store"))
        mix.fill(store, patterns, range(third.stop))
        n_first = publish(mix.messages(patterns, first), TOPIC, Config(bootstrap_servers=kafka.address))
        live = stack.enter_context(closing(Stream(kafka, store, ["--workers", args.workers] * bool(args.workers))))
        live.wait_until_stored(n_first, {})
        live.wait_until_searched()  # so the kernels are loaded
        steady(live, mix.messages(patterns, second), args.rate)
        offsets = live.offsets()
        n_sent = flat_out(live, mix.messages(patterns, third))
        live.close()
        server_alone(kafka, offsets, n_sent)


if __name__ == "__main__":
    main()
