"""`selflens stream` on the mix of stream_mix.py, through a Kafka-protocol server on loopback. Needs Linux.

    python benchmarks/stream_rate.py [--rate 300] [--seconds 60] [--burst 20000]

First alerts come at a steady rate, and lag, backlog and memory are sampled. Then a burst comes as fast as the
stream takes it. The server and the publisher share the machine's cores, and the server keeps 130 kB of each alert,
so the last line also gives what two cores of its own would do, from the stream's CPU time.
"""

import argparse
import importlib.util
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import stream_mix as mix
from confluent_kafka.admin import AdminClient, NewTopic

from broker_plugin.search.pipeline import warm_up
from broker_plugin.store.store import Store
from broker_plugin.stream.kafka.clients import Sender, publish
from broker_plugin.stream.ops.config import Config

STEADY, TARGET = 300, 1500
MAX_AHEAD = 1500  # this server answers a fetch with all that it has, so its backlog is kept small


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def running(words: list, **options: object) -> Iterator[subprocess.Popen]:
    process = subprocess.Popen(list(map(str, words)), **options)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


@contextmanager
def server(folder: str) -> Iterator[str]:
    subprocess.run([sys.executable, "-m", "noida_db.cli", "version"], capture_output=True, check=True)
    program, port = Path(importlib.util.find_spec("noida_db").origin).with_name("noida-db"), free_port()
    words = [program, "start", "--only", "kafka", "--host", "127.0.0.1", "--kafka-port", port, "--data-dir", "kafka"]
    with running(words, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        admin = AdminClient({"bootstrap.servers": f"127.0.0.1:{port}", "log_level": 0})
        for created in admin.create_topics([NewTopic("alerts", 8, 1), NewTopic("out", 1, 1)]).values():
            created.result()
        del admin
        yield f"127.0.0.1:{port}"


class Stream:
    def __init__(self, process: subprocess.Popen, port: int) -> None:
        self.process, self.port = process, port

    def metrics(self) -> dict[str, float]:
        """Waits until they are served."""
        while self.process.poll() is None:
            try:
                opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
                lines = opener.open(f"http://127.0.0.1:{self.port}").read().decode().splitlines()
                pairs = (line.split() for line in lines if line[0] != "#")
                return {name.removeprefix("selflens_"): float(value) for name, value in pairs}
            except OSError:
                time.sleep(0.05)
        raise SystemExit("the stream has stopped")

    def memory_mb(self) -> float:
        return sum(int(Path(f"/proc/{each}/statm").read_text().split()[1]) for each in self._pids()) * 4096 / 1e6

    def cpu_seconds(self) -> np.ndarray:
        """The reading process's, and the search processes'."""
        ticks = [sum(map(int, Path(f"/proc/{each}/stat").read_text().split()[13:15])) for each in self._pids()]
        return np.array([ticks[0], sum(ticks[1:])]) / os.sysconf("SC_CLK_TCK")

    def _pids(self) -> list:
        pid = self.process.pid
        return [pid, *Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


@contextmanager
def stream(address: str, folder: str) -> Iterator[Stream]:
    port = free_port()
    words = ["--bootstrap-servers", address, "--topic", "alerts", "--out-topic", "out", "--group", "benchmark"]
    words += ["--store", Path(folder, "store"), "--metrics-port", port, "--log-level", "warning"]
    with running([sys.executable, "-m", "broker_plugin", "stream", *words]) as process:
        yield Stream(process, port)


def steady(live: Stream, address: str, alerts: Iterator[tuple[str, bytes]], rate: float, seconds: float) -> None:
    sender = Sender(Config(bootstrap_servers=address), "alerts")
    first = live.metrics()
    print(f"{'seconds':>8}{'sent':>9}{'not stored':>12}{'searches':>10}{'backlog':>9}{'memory MB':>11}")
    start, n_samples = time.monotonic(), 0
    for sent, (key, value) in enumerate(alerts, 1):
        time.sleep(max(start + sent / rate - time.monotonic(), 0))
        sender.send(key, value)
        if sent >= (n_samples + 1) * rate * seconds / 10:
            n_samples, now = n_samples + 1, live.metrics()
            print(
                f"{time.monotonic() - start:8.1f}{sent:9}{sent + first['alerts_total'] - now['alerts_total']:12.0f}"
                f"{now['searches_total']:10.0f}{now.get('backlog_searches', 0):9.0f}{live.memory_mb():11.0f}"
            )
    while not sender.wait(1) or live.metrics()["alerts_total"] - first["alerts_total"] < sent:
        time.sleep(0.1)
    late_seconds = time.monotonic() - start - sent / rate
    print(f"At {rate:g} a second the last alert was stored {late_seconds:.1f} s after its time.")


def flat_out(live: Stream, address: str, alerts: Iterator[tuple[str, bytes]]) -> None:
    sender = Sender(Config(bootstrap_servers=address), "alerts")
    first = now = live.metrics()
    start, cpu_before = time.monotonic(), live.cpu_seconds()
    for sent, (key, value) in enumerate(alerts, 1):
        sender.send(key, value)
        while sent - (now["alerts_total"] - first["alerts_total"]) > MAX_AHEAD:
            sender.wait(0.05)
            time.sleep(0.25)
            now = live.metrics()
    while not sender.wait(1) or (now := live.metrics())["alerts_total"] - first["alerts_total"] < sent:
        time.sleep(0.05)
    stored_seconds = time.monotonic() - start
    reading = (live.cpu_seconds() - cpu_before)[0]  # now, since fetching from this server costs CPU even when idle
    time.sleep(1.1)  # the backlog is measured once a second
    while (now := live.metrics())["backlog_searches"]:
        time.sleep(1)  # each look costs the stream CPU time too
    searching = (live.cpu_seconds() - cpu_before)[1]
    n_searched = now["searches_total"] - first["searches_total"]
    print(
        f"Flat out, {sent} alerts: stored at {sent / stored_seconds:.0f} a second; "
        f"{sent / (time.monotonic() - start):.0f} with {n_searched:.0f} searches done.\n"
        f"CPU an alert: {1000 * reading / sent:.2f} ms to read and store, {1000 * searching / sent:.2f} ms to search. "
        f"Two cores: {sent / max(reading, (reading + searching) / 2):.0f} a second; the target is {TARGET}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rate", type=float, default=STEADY, help="alerts a second")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--burst", type=int, default=20_000, help="alerts")
    args = parser.parse_args()
    warm_up()
    patterns = mix.make_patterns()
    n_steady, n_burst = int(args.rate * args.seconds / mix.ALERTS_EACH), args.burst // mix.ALERTS_EACH
    with tempfile.TemporaryDirectory() as folder, server(folder) as address:
        with Store(Path(folder, "store")) as store:
            mix.fill(store, patterns, range(n_steady + n_burst + 100))
        with stream(address, folder) as live:
            first_alerts = mix.messages(patterns, range(n_steady + n_burst, n_steady + n_burst + 100))
            publish(first_alerts, "alerts", Config(bootstrap_servers=address))
            while not live.metrics()["searches_total"]:  # until the kernels are loaded
                time.sleep(0.1)
            steady(live, address, mix.messages(patterns, range(n_steady)), args.rate, args.seconds)
            flat_out(live, address, mix.messages(patterns, range(n_steady, n_steady + n_burst)))


if __name__ == "__main__":
    main()
