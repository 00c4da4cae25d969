"""Flags that the commands for alerts share."""

import argparse
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

from broker_plugin.errors import InputError

if TYPE_CHECKING:
    from broker_plugin.stream.ops.config import Config


def add_kafka_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("Kafka")
    group.add_argument("--config", metavar="FILE.toml", help="settings; SELFLENS_* variables and flags override it")
    group.add_argument("--bootstrap-servers", metavar="HOST:PORT")
    group.add_argument("--topic", metavar="T", help="the alerts' topic; to read, also A,B or a ^pattern")
    group.add_argument(
        "-X", "--kafka-option", action="append", metavar="NAME=VALUE", help="any librdkafka option; may be repeated"
    )


def add_service_options(parser: argparse.ArgumentParser) -> None:
    add_kafka_options(parser)
    group = parser.add_argument_group("the service")
    group.add_argument("--out-topic", metavar="T")
    group.add_argument("--out-bootstrap-servers", metavar="HOST:PORT", help="if the output goes to another cluster")
    group.add_argument("--group", metavar="G", help="the consumer group")
    group.add_argument("--stop-when-idle", type=float, metavar="SECONDS", help="finish once nothing comes for so long")
    group.add_argument("--warn-when-silent", type=float, metavar="SECONDS", help="default two days")
    group.add_argument("--metrics-port", type=int, metavar="PORT", help="serve Prometheus metrics; default off")
    group.add_argument("--metrics-host", metavar="HOST", help="default 127.0.0.1")
    group.add_argument("--log-level", metavar="LEVEL", help="debug, info (the default), warning or error")
    add_alert_options(parser)


def add_alert_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("alerts")
    group.add_argument("--schema-registry", metavar="URL", help="default: the schemas in lsst-alert-packet")
    group.add_argument("--quasars", metavar="FILE", help="keep only alerts at these ra, dec; and use their redshift")
    group.add_argument("--match-radius-arcsec", type=float, metavar="R", help="for --quasars; default 1")


def load_config(args: argparse.Namespace, required: Iterable[str] = ()) -> "Config":
    from broker_plugin.stream.ops.config import OWN_TYPES, SEARCH_TYPES, make_config

    flags = {name: getattr(args, name, None) for name in (*OWN_TYPES, *SEARCH_TYPES)}
    for option in getattr(args, "kafka_option", None) or ():
        name, equals, value = option.partition("=")
        if not equals:  # it is not shown: it may be a password
            raise InputError("an -X option has no = in it: give -X NAME=VALUE")
        flags[f"kafka.{name.strip().lower()}"] = value
    return make_config(args.config or os.environ.get("SELFLENS_CONFIG"), os.environ, flags, required)
