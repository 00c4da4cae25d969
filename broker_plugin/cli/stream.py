"""`selflens stream`: the filter, live on Kafka."""

import argparse

from broker_plugin.cli.search_options import add_search_options
from broker_plugin.cli.stream_options import add_service_options, load_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--store", metavar="DIR", help="where photometry is kept; made if need be")
    parser.add_argument("--watch-topic", metavar="T", help="also make watch alerts, and send them there")
    parser.add_argument("--workers", type=int, metavar="N", help="search processes; default one for each core")
    parser.add_argument(
        "--hold-partitions",
        action="store_const",
        const=True,
        help="on stopping, keep this store's partitions for a restart instead of handing them to the other workers",
    )
    add_service_options(parser)
    add_search_options(parser)


def run(args: argparse.Namespace) -> None:
    from broker_plugin.stream.ops.signals import stop_signals

    config = load_config(args, required=("bootstrap_servers", "topic", "out_topic", "group", "store"))
    with stop_signals() as stop:
        from broker_plugin.stream.kafka import service

        service.run(config, stop)
