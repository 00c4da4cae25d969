"""ALeRCE: search the history of each quasar that its classifiers' streams name. See docs/brokers.md.

Those messages hold no photometry, so each object's is fetched from ALeRCE's web service.
"""

import argparse
import io
import json
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import fastavro
from confluent_kafka import Consumer, KafkaError, KafkaException

from broker_plugin.brokers.adapter import Adapter
from broker_plugin.brokers.verdict import Verdict
from broker_plugin.cli.search_options import add_search_options, search_settings
from broker_plugin.errors import InputError
from broker_plugin.io.alerts.container import MAGIC
from broker_plugin.io.histories.archive import Archive
from broker_plugin.io.histories.fetch import open_archive, survey_of
from broker_plugin.io.histories.web import Closed, NoAnswer
from broker_plugin.lightcurve import ObjectId, canonical_id

_FAILURES_IN_A_ROW = 3  # then it is the service that is down, and reading on would lose objects
_REFUSALS = (KafkaError._AUTHENTICATION, KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)
# Rubin's stamp classifier sends no schema. These are its first fields, as in ALeRCE's pipeline.
_STAMP_SCHEMA = {
    "type": "record",
    "name": "stamp",
    "fields": [
        *({"name": name, "type": "long"} for name in ("diaObjectId", "ssObjectId", "diaSourceId")),
        {"name": "probabilities", "type": {"type": "map", "values": "double"}},
    ],
}
_log = logging.getLogger("selflens.alerce")


def classified(value: bytes) -> tuple[ObjectId, str]:
    """A message's object, and its likeliest class."""
    data = io.BytesIO(value)
    record = next(fastavro.reader(data)) if value.startswith(MAGIC) else fastavro.schemaless_reader(data, _STAMP_SCHEMA)
    shares = record.get("lc_classification", record)["probabilities"]
    name = next(record[key] for key in ("oid", "objectId", "diaObjectId") if key in record)
    return canonical_id(name), max(shares, key=shares.get)


class Follower:
    def __init__(self, adapter: Adapter, archive_of: Callable[[str], Archive], classes: Sequence[str]) -> None:
        self.adapter, self.archive_of, self.classes = adapter, cache(archive_of), classes
        self.n_failures = 0
        self._day, self._done = 0, set()

    def verdict(self, value: bytes) -> Verdict | None:
        """An object is searched once a day at most, since each search costs ALeRCE two calls."""
        try:
            object_id, kind = classified(value)
            survey = survey_of(object_id) if object_id != 0 and kind in self.classes else None  # 0 is an asteroid
        except Exception as error:  # fastavro raises many kinds
            return self._skip(f"a message is not one of ALeRCE's classifiers' ({type(error).__name__})")
        if self._day != (today := time.time() // 86_400):
            self._day, self._done = today, set()
        if survey is None or object_id in self._done:
            return None
        try:
            curve, self.n_failures = self.archive_of(survey).curve(object_id), 0
        except (NoAnswer, InputError) as error:
            self.n_failures += isinstance(error, NoAnswer)
            if self.n_failures >= _FAILURES_IN_A_ROW:
                raise Closed(f"ALeRCE: {error}") from None
            return self._skip(f"object {object_id}: {error}")
        self._done.add(object_id)
        return None if curve is None else self.adapter.judge(curve)

    def _skip(self, problem: str) -> None:
        self.adapter.counts["skipped"] += 1
        if (count := self.adapter.counts["skipped"]) <= 10 or count % 1000 == 0:
            _log.warning("skipped number %d: %s", count, problem)


def values(consumer: Any, idle_seconds: float) -> Iterator[bytes]:
    """A message counts as done only when the next is asked for."""
    heard = time.monotonic()
    while time.monotonic() - heard < idle_seconds:
        if (message := consumer.poll(0.5)) is None:
            continue
        if message.error():
            _complain(message.error())
            continue
        yield message.value() or b""
        with suppress(KafkaException):  # the partition has gone to another member, which reads it again
            consumer.store_offsets(message)
        heard = time.monotonic()


def _complain(error: KafkaError) -> None:
    if error.code() in _REFUSALS:
        raise InputError(f"ALeRCE's Kafka refused ({error.name()}); check the credentials, --topic and --group")
    _log.warning("Kafka: %s", error.str())


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Set ALERCE_USERNAME and ALERCE_PASSWORD.")
    parser.add_argument("--kafka", required=True, metavar="HOST:PORT", help="ALeRCE's Kafka server")
    parser.add_argument("--topic", required=True, nargs="+", help="topics, or patterns such as '^lc_classifier_.*'")
    parser.add_argument("--group", required=True, help="your Kafka group; keep it from run to run")
    parser.add_argument("--classes", nargs="+", default=["QSO", "AGN", "Blazar"], help="default %(default)s")
    parser.add_argument("--watch", action="store_true", help="also print objects that are no candidates yet")
    parser.add_argument("--url", help="another address for ALeRCE's web service")
    parser.add_argument("--idle-seconds", type=float, default=float("inf"), metavar="S", help="stop when this quiet")
    add_search_options(parser)
    args = parser.parse_args(argv)
    options = {"auto.offset.reset": "earliest", "enable.auto.offset.store": False, "error_cb": _complain}
    options["max.poll.interval.ms"] = 3_600_000  # longer than two calls can take, with all their tries
    if user := os.environ.get("ALERCE_USERNAME"):
        options |= {"security.protocol": "SASL_PLAINTEXT", "sasl.mechanism": "SCRAM-SHA-256", "sasl.username": user}
        options["sasl.password"] = os.environ.get("ALERCE_PASSWORD", "")
    open_archive("alerce", "ztf", args.url)  # a bad address, or a missing client, stops us now
    adapter = Adapter(settings=search_settings(args))
    follower = Follower(adapter, lambda survey: open_archive("alerce", survey, args.url), args.classes)
    consumer = Consumer({"bootstrap.servers": args.kafka, "group.id": args.group, **options})
    try:
        consumer.subscribe(args.topic)
        for verdict in filter(None, map(follower.verdict, values(consumer, args.idle_seconds))):
            if verdict.is_flagged or (args.watch and verdict.is_watch):
                print(json.dumps(verdict.fields()), flush=True)
    finally:
        consumer.close()
        _log.info("objects: %s", dict(adapter.counts))


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    try:
        main()
    except (InputError, ImportError, OSError, KafkaException) as error:
        sys.exit(f"selflens: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
