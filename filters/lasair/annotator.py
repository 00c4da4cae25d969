"""Lasair: read a filter's Kafka stream, and annotate the self-lensing candidates in it. See docs/brokers.md."""

import argparse
import logging
import os
import re
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import lasair
import requests
from confluent_kafka import Consumer, KafkaException

from broker_plugin.brokers.adapter import Adapter
from broker_plugin.brokers.verdict import FIELDS
from broker_plugin.cli.search_options import add_search_options, search_settings
from broker_plugin.errors import InputError
from broker_plugin.store.store import WATCH_KINDS, Store
from broker_plugin.stream.messages import Message

BATCH = 50  # annotations in a call; the server writes them one by one, and the client waits a minute
_PERIODS = 10  # the likeliest; classdict has a limit
_log = logging.getLogger("selflens.lasair")


class Poster:
    """Posts the store's unsent candidate alerts. They, and the time of the last call, outlive a restart."""

    def __init__(
        self,
        client: Any,
        topic: str,
        store: Store,
        calls_per_hour: float,
        clock: Callable[[], float] = time.time,
        watch_topic: str | None = None,
    ) -> None:
        self.client, self.topic, self.store, self.clock = client, topic, store, clock
        self.watch_topic = watch_topic
        self.wait_seconds = 3600 / calls_per_hour

    def waiting(self, limit: int = 1000) -> list[Message]:
        """Watch alerts get only the calls that candidate alerts leave."""
        return self.store.unsent(limit) or (self.store.unsent(limit, watch=True) if self.watch_topic else [])

    def post(self) -> None:
        """One call at most, and none if it is too soon."""
        if abs(self.clock() - (self.store.get("lasair_call_time") or 0)) < self.wait_seconds:
            return
        news: dict[int, list[Message]] = {}
        for message in self.waiting():
            if not isinstance(message["object_id"], int):  # Lasair would refuse the whole batch, for ever
                _log.warning("object %s: not annotated, as its id is no diaObjectId", message["object_id"])
                self.store.mark_sent(message["message_id"])
            elif message["object_id"] in news or len(news) < BATCH:
                news.setdefault(message["object_id"], []).append(message)
        if news and self._call([self._annotation(messages) for messages in news.values()]):
            for message in (message for messages in news.values() for message in messages):
                self.store.mark_sent(message["message_id"])

    def _annotation(self, messages: list[Message]) -> dict[str, Any]:
        is_watch = messages[-1]["kind"] in WATCH_KINDS
        return watch_annotation(self.watch_topic, messages) if is_watch else annotation(self.topic, messages)

    def _call(self, annotations: list[dict[str, Any]]) -> bool:
        self.store.put("lasair_call_time", self.clock())
        try:
            answer = self.client.annotate_list(annotations)
        except lasair.LasairError as error:
            if error.message == "Unauthorized" or "Annotator error" in error.message:
                raise InputError(f"Lasair refused ({error.message}); check LASAIR_TOKEN and --annotator") from None
            answer = {"error": error.message}
        except requests.RequestException as error:
            answer = {"error": type(error).__name__}  # its text may quote the token
        if "error" in answer:
            _log.warning("Lasair did not take the annotations, which will be sent again: %.200s", answer["error"])
        return "error" not in answer


def annotation(topic: str, messages: list[Message]) -> dict[str, Any]:
    """Lasair keeps one for each object. Its server cannot store an apostrophe, so no free text goes in."""
    last, flares = messages[-1], [message for message in messages if message["kind"] == "flare"]
    figures = {name: last.get(name) for name in (*FIELDS, "n_looks", "fap_all_looks") if name in last}
    figures = {name: value for name, value in figures.items() if "watch" not in name}
    figures["object_id"] = str(last["object_id"])
    if last["kind"] == "retraction":
        label, explanation = "retracted", "With more data, this is no longer a self-lensing candidate."
    else:
        label = "flare" if flares else "candidate"
        explanation = f"Candidate self-lensing black hole binary, with flares every {last['period_days']:.2f} days."
        figures |= {name: flares[-1][name] for name in ("flare_mjd", "flare_snr") if flares}
    return {
        "objectId": last["object_id"], "topic": topic, "classification": label,
        "version": last["software_version"], "explanation": explanation, "classdict": figures,
    }  # fmt: skip


def watch_annotation(topic: str, messages: list[Message]) -> dict[str, Any]:
    """Under an annotator of its own, so that it never takes a candidate's place."""
    last = messages[-1]
    names = ("p_binary", "watch_score", "strongest_flare_mjd", "flare_mjd", "flare_snr", "n_epochs")
    figures = {name: last.get(name) for name in names} | {"object_id": str(last["object_id"])}
    figures |= {name: last[name][:_PERIODS] for name in ("watch_periods_days", "watch_next_flares_mjd")}
    reason = "It is no longer watched." if last["kind"] == "watch_end" else last["watch_reason"] or ""
    return {
        "objectId": last["object_id"], "topic": topic, "classification": last["kind"],
        "version": last["software_version"], "explanation": re.sub(r"['\"\\]", "", reason)[:1024], "classdict": figures,
    }  # fmt: skip


def subscribe(server: str, group: str, topic: str) -> Consumer:
    """Lasair's own consumer counts a message as done once it is read, so a stop or a full disk would lose it."""
    options = {"auto.offset.reset": "earliest", "enable.auto.offset.store": False}
    consumer = Consumer({"bootstrap.servers": server, "group.id": group, **options})
    consumer.subscribe([topic])
    return consumer


def annotate(consumer: Any, adapter: Adapter, poster: Poster, idle_seconds: float) -> None:
    """Returns once nothing has come for `idle_seconds`, and nothing is left to search or post."""
    heard = time.monotonic()
    while True:
        message = consumer.poll(timeout=0.5)
        if message is not None and message.error():
            _log.warning("Kafka: %s", message.error().str())
        elif message is not None:
            verdict = adapter.judge(message.value() or b"")
            if verdict.label == "store_error":  # reading on would lose alerts
                raise InputError(verdict.problem)
            with suppress(KafkaException):  # the partition has gone to another member, which reads it again
                consumer.store_offsets(message)
            heard = time.monotonic()
        n_searched = adapter.catch_up(limit=10)
        poster.post()
        if time.monotonic() - heard > idle_seconds and not n_searched and not poster.waiting(1):
            return


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Put your API token in LASAIR_TOKEN.")
    parser.add_argument("--kafka", required=True, metavar="HOST:PORT", help="Lasair's public Kafka server")
    parser.add_argument("--topic", required=True, help="your filter's topic")
    parser.add_argument("--annotator", required=True, help="the annotator's name, as agreed with Lasair")
    parser.add_argument("--watch-annotator", metavar="NAME", help="a second annotator, for objects that are watched")
    parser.add_argument("--store", required=True, metavar="DIR", help="where the light curves are kept")
    parser.add_argument("--group", required=True, help="a Kafka group id of your own; keep it from run to run")
    parser.add_argument("--endpoint", default="https://api.lasair.lsst.ac.uk/api", help="default %(default)s")
    parser.add_argument("--calls-per-hour", type=float, default=90, metavar="N", help="default 90, of the 100 allowed")
    parser.add_argument("--idle-seconds", type=float, default=float("inf"), metavar="S", help="stop when this quiet")
    add_search_options(parser)
    args = parser.parse_args(argv)
    if not (token := os.environ.get("LASAIR_TOKEN", "").strip()):
        raise InputError("LASAIR_TOKEN is not set; put the API token from your Lasair profile in it")
    if not args.calls_per_hour > 0:
        raise InputError(f"--calls-per-hour is {args.calls_per_hour:g}: give more than 0")
    if args.watch_annotator == args.annotator:
        raise InputError("--watch-annotator would overwrite --annotator's annotations; give it another name")
    adapter = Adapter(store=args.store, settings=search_settings(args), watch_alerts=bool(args.watch_annotator))
    client = lasair.lasair_client(token, endpoint=args.endpoint.rstrip("/"))
    consumer = subscribe(args.kafka, args.group, args.topic)
    try:
        poster = Poster(client, args.annotator, adapter.store, args.calls_per_hour, watch_topic=args.watch_annotator)
        annotate(consumer, adapter, poster, args.idle_seconds)
    finally:
        consumer.close()
        adapter.store.close()
        _log.info("packets: %s", dict(adapter.counts))


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    try:
        main()
    except (InputError, OSError) as error:
        sys.exit(f"selflens: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
