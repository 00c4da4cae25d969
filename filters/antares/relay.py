"""ANTARES from outside: copy its output streams to a Kafka topic that `selflens stream` reads. See docs/brokers.md."""

import argparse
import logging
import os
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from confluent_kafka import KafkaError, KafkaException

from broker_plugin.brokers.locus import packet_of
from broker_plugin.cli.stream_options import add_kafka_options, load_config
from broker_plugin.errors import InputError
from broker_plugin.io.alerts import slim
from broker_plugin.io.alerts.packets import read_packet
from broker_plugin.stream.kafka.clients import publish

_log = logging.getLogger("selflens.antares")
_REFUSALS = {
    KafkaError.UNKNOWN_TOPIC_OR_PART: "has no such stream; check its name",
    KafkaError.TOPIC_AUTHORIZATION_FAILED: "does not let this key read the stream; check its name",
    KafkaError.GROUP_AUTHORIZATION_FAILED: "does not let this key join the group; give another --group",
}


def messages(client: Any) -> Iterator[tuple[str, bytes]]:
    """Each holds a locus's whole history, so the next one makes up for any that is skipped."""
    n_skipped = 0
    while True:
        try:
            _, locus = client.poll()
            alert = read_packet(packet_of(locus))  # reading `locus.alerts` calls ANTARES's web API
        except Exception as error:
            if isinstance(cause := error.__cause__, KafkaException) and cause.args[0] in _REFUSALS:
                raise InputError(f"ANTARES {_REFUSALS[cause.args[0]]}") from None
            n_skipped += 1
            _log.warning("skipped a locus (%d so far): %s", n_skipped, error)
            continue
        if alert is not None:
            yield str(alert.object_id), slim.encode(alert)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Set ANTARES_API_KEY and ANTARES_API_SECRET.")
    parser.add_argument("streams", nargs="+", metavar="STREAM", help="the ANTARES output streams to read")
    parser.add_argument("--group", help="your Kafka group at ANTARES, which keeps your place; default the host's name")
    add_kafka_options(parser)
    args = parser.parse_args(argv)
    config = load_config(args, required=("bootstrap_servers", "topic"))
    key, secret = os.environ.get("ANTARES_API_KEY"), os.environ.get("ANTARES_API_SECRET")
    if not key or not secret:
        raise InputError("ANTARES_API_KEY or ANTARES_API_SECRET is not set; ask ANTARES for streaming credentials")

    from antares_client import StreamingClient

    group = {"group": args.group} if args.group else {}
    with StreamingClient(args.streams, api_key=key, api_secret=secret, **group) as client:
        publish(messages(client), config.topic, config)


if __name__ == "__main__":
    try:
        main()
    except (InputError, ImportError) as error:
        sys.exit(f"selflens: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
