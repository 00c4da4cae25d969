"""The stage before several workers: full packets in, slim records out, keyed by object. It keeps no state."""

import threading
import time
from collections import Counter
from contextlib import ExitStack, closing
from typing import Any

from broker_plugin.io.alerts import slim
from broker_plugin.io.alerts.alert import BadPacket
from broker_plugin.io.alerts.decoder import Decoder
from broker_plugin.stream.kafka.clients import Sender
from broker_plugin.stream.kafka.reader import Reader
from broker_plugin.stream.ops.config import Config
from broker_plugin.stream.ops.logs import log, start_logging, warn
from broker_plugin.stream.ops.metrics import Monitor
from broker_plugin.stream.quasars import Quasars
from broker_plugin.version import __version__

_DRAIN_SECONDS = 8.0


def run(config: Config, stop: threading.Event) -> Counter[str]:
    decoder, counts = Decoder(config.schema_registry), Counter[str]()
    if decoder.registry is not None:
        decoder.registry.check()
    quasars = Quasars(config.quasars, config.match_radius_arcsec) if config.quasars else None
    with ExitStack() as stack:
        reader = stack.enter_context(closing(Reader(config, counts)))
        sender = Sender(config, config.out_topic, {"compression.type": "zstd"})
        monitor = stack.enter_context(closing(Monitor(config, counts, reader.gauges)))
        start_logging(config)
        for line in quasars.remarks if quasars else ():
            warn("quasars_unread", text=line)
        log("started", version=__version__, topic=config.topic, group=config.group, out_topic=config.out_topic)
        reader.subscribe()
        while not stop.is_set() and not reader.is_idle():
            _pass_on(reader.batch(), decoder, quasars, sender, counts)
            if _has_arrived(sender, stop):
                reader.done()
            monitor.tick()
        log("stopped", **counts)
    return counts


def _pass_on(
    messages: list[Any], decoder: Decoder, quasars: Quasars | None, sender: Sender, counts: Counter[str]
) -> None:
    alerts = []
    for message in messages:
        try:
            decoded = decoder.decode(message.value(), message.key())
        except BadPacket:  # it goes on as it is, to be set aside in a worker's store
            sender.send(message.key(), message.value())
            counts["bad_packets"] += 1
            continue
        alerts += [alert for alert in decoded if alert is not None]
        counts.update(alerts=len(decoded), asteroids=decoded.count(None))
    if quasars is not None:
        matched = [alert for alert, quasar in zip(alerts, quasars.match(alerts), strict=True) if quasar is not None]
        counts["not_in_catalogue"] += len(alerts) - len(matched)
        alerts = matched
    for alert in alerts:
        sender.send(str(alert.object_id), slim.encode(alert))


def _has_arrived(sender: Sender, stop: threading.Event) -> bool:
    deadline = time.monotonic() + _DRAIN_SECONDS
    while not sender.wait(0.2):
        if stop.is_set() and time.monotonic() > deadline:
            return False
    return True
