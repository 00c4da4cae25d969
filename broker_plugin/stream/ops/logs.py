"""Logs for machines to read: one JSON object on each line of standard error."""

import json
import logging
from datetime import UTC, datetime
from typing import Any

from broker_plugin.stream.ops.config import Config
from broker_plugin.workers import compiling

logger = logging.getLogger("selflens.stream")
logger.addHandler(logging.NullHandler())


def log(event: str, level: int = logging.INFO, /, **fields: Any) -> None:
    logger.log(level, event, extra={"fields": fields})


def warn(event: str, /, **fields: Any) -> None:
    log(event, logging.WARNING, **fields)


def start_logging(config: Config) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(config))
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(config.log_level.upper())
    compiling.say_with(lambda line: log("compiling", text=line))


class _Formatter(logging.Formatter):
    def __init__(self, config: Config) -> None:
        super().__init__()
        self._config = config

    def format(self, record: logging.LogRecord) -> str:
        ours = getattr(record, "fields", None)
        fields = {"text": record.getMessage()} if ours is None else ours
        return json.dumps(
            {
                "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
                "level": record.levelname.lower(),
                "event": "librdkafka" if ours is None else record.msg,
                **{name: self._config.without_secrets(v) if isinstance(v, str) else v for name, v in fields.items()},
            }
        )
