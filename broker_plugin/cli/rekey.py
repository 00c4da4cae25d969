"""`selflens rekey`: full packets to slim records, keyed by object."""

import argparse

from broker_plugin.cli.stream_options import add_service_options, load_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_service_options(parser)


def run(args: argparse.Namespace) -> None:
    from broker_plugin.stream.ops.signals import stop_signals

    config = load_config(args, required=("bootstrap_servers", "topic", "out_topic", "group"))
    with stop_signals() as stop:
        from broker_plugin.stream.kafka import rekey

        rekey.run(config, stop)
