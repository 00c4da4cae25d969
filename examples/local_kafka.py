"""Apache Kafka on this machine, for rehearsals and tests. It needs Java 17 and Maven, and runs until Ctrl-C.

    python examples/local_kafka.py FOLDER [--port 9092] [--topics alerts candidates]

It is one node that listens only on 127.0.0.1, with no replicas and no passwords: not a server to run a survey on.
Its messages stay in FOLDER from one start to the next. The first start has Maven fetch Kafka, about 45 MB.
"""

import argparse
import base64
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic

VERSION = "4.1.0"
HOST = "127.0.0.1"
_START_SECONDS = 120  # it takes under ten on an idle machine
_POM = f"""<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion><groupId>local</groupId><artifactId>kafka</artifactId><version>1</version>
  <dependencies>
    <dependency><groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{VERSION}</version></dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version></dependency>
  </dependencies>
</project>"""
# Java's quick compiler and its simplest collector take the least from a small machine's cores.
_JAVA = ["java", "-Xmx1g", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Djava.net.preferIPv4Stack=true"]


def can_run() -> bool:
    return bool(shutil.which("java") and (_jar_folder().is_dir() or shutil.which("mvn")))


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


class LocalKafka:
    """`settings` are Kafka's own. `more_listeners` gives a port for each further protocol, such as SASL_SSL."""

    def __init__(
        self,
        folder: Path,
        port: int,
        settings: Mapping[str, object] | None = None,
        more_listeners: Mapping[str, int] | None = None,
    ) -> None:
        if not can_run():
            raise OSError("Kafka needs Java 17 and Maven; on Debian, apt install openjdk-17-jre-headless maven")
        self.folder, self.port, self.address = folder.resolve(), port, f"{HOST}:{port}"
        self.folder.mkdir(parents=True, exist_ok=True)
        self._log, self._properties = self.folder / "kafka.log", self.folder / "server.properties"
        self._java = [*_JAVA, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", str(_jars() / "*")]
        controller = f"{HOST}:{free_port()}"
        ports = {"PLAINTEXT": port, **(more_listeners or {})}
        listeners = ",".join(f"{protocol}://{HOST}:{number}" for protocol, number in ports.items())
        properties = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{listeners},CONTROLLER://{controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": ",".join(["CONTROLLER:PLAINTEXT", *(f"{p}:{p}" for p in ports)]),
            "log.dirs": (self.folder / "data").as_posix(),
            "log.cleaner.dedupe.buffer.size": 2**24,  # the default takes an eighth of the heap
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "group.initial.rebalance.delay.ms": 0,
            **(settings or {}),
        }
        self._properties.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
        if not (self.folder / "data" / "meta.properties").exists():
            cluster_id = base64.urlsafe_b64encode(b"\0" + uuid.uuid4().bytes[1:]).decode().rstrip("=")  # no leading -
            _run([*self._java, "kafka.tools.StorageTool", "format", "-t", cluster_id, "-c", str(self._properties)])

    def start(self) -> None:
        """Returns when it answers."""
        if self._is_listening():
            raise OSError(f"{self.address} is in use; stop what listens there, or give another --port")
        with self._log.open("ab") as log:
            words = [*self._java, "kafka.Kafka", str(self._properties)]
            self.process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        try:
            self._wait_until_ready()
        except BaseException:
            self.kill()
            raise

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def admin(self) -> AdminClient:
        return AdminClient({"bootstrap.servers": self.address, "log_level": 0})

    def create(self, partitions_by_topic: Mapping[str, int]) -> None:
        """Topics that exist are left as they are."""
        admin = self.admin()
        there = admin.list_topics(timeout=_START_SECONDS).topics
        if new := [NewTopic(name, n, 1) for name, n in partitions_by_topic.items() if name not in there]:
            for created in admin.create_topics(new).values():
                created.result()

    def _wait_until_ready(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(KafkaException):
                if self._is_listening() and self.admin().list_topics(timeout=2).brokers:
                    return
            time.sleep(0.1)
        raise OSError(f"Kafka did not start; see {self._log}")

    def _is_listening(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0


def _jar_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "selflens", f"kafka-{VERSION}")


def _jars() -> Path:
    folder = _jar_folder()
    if not folder.is_dir():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as work:
            Path(work, "pom.xml").write_text(_POM)
            goal = ["dependency:copy-dependencies", "-DincludeScope=runtime", "-DoutputDirectory=jars"]
            _run([shutil.which("mvn") or "mvn", "-q", "-B", "-f", str(Path(work, "pom.xml")), *goal])
            with suppress(OSError):  # another process may have fetched them meanwhile
                Path(work, "jars").rename(folder)
    return folder


def _run(words: list[str]) -> None:
    done = subprocess.run(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode:
        raise OSError(f"{words[0]} failed:\n{done.stdout[-2000:]}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="for its messages, settings and log")
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--topics", nargs="*", default=["alerts", "candidates"], help="each gets four partitions")
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    kafka = LocalKafka(args.folder, args.port)
    kafka.start()
    try:
        kafka.create(dict.fromkeys(args.topics, 4))
        print(f"Apache Kafka {VERSION} is ready at {kafka.address}. Ctrl-C stops it.", flush=True)
        kafka.process.wait()
    finally:
        kafka.stop()
    raise OSError(f"Kafka has stopped; see {kafka.folder / 'kafka.log'}")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        pass
    except OSError as error:
        sys.exit(str(error))
