"""Logs for machines to read: one JSON object on each line of standard error."""

import json
import logging
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from broker_plugin.stream.ops.config import Config
from broker_plugin.workers import compiling

# While a server is away its clients report every attempt to reach it, dozens a second. The waits are guesses at what
# an operator wants: to see soon that the trouble goes on, and then to be reminded.
_RETRIED = ("kafka_error", "librdkafka", "send_failed")
_FIRST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 10.0, 600.0

logger = logging.getLogger("selflens.stream")
logger.addHandler(logging.NullHandler())


def log(event: str, level: int = logging.INFO, /, **fields: Any) -> None:
    logger.log(level, event, extra={"fields": fields})


def warn(event: str, /, **fields: Any) -> None:
    log(event, logging.WARNING, **fields)


def start_logging(config: Config) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(config))
    if config.log_level.lower() != "debug":
        handler.addFilter(_Repeats())
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(config.log_level.upper())
    compiling.say_with(lambda line: log("compiling", text=line))


@dataclass
class _Trouble:
    told_at: float
    seen_at: float
    wait_seconds: float = _FIRST_WAIT_SECONDS
    n_repeats: int = 0


class _Repeats(logging.Filter):
    """Each kind of trouble that is being retried is told at once, and then ever more seldom, with its `repeats`."""

    def __init__(self) -> None:
        super().__init__()
        self._troubles: dict[tuple[str, str | None], _Trouble] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        event, fields = _event_and_fields(record)
        if event not in _RETRIED:
            return True
        # librdkafka starts each line with its kind, such as FAIL.
        kind = event, fields["text"].partition(" ")[0] if event == "librdkafka" else fields.get("code")
        now, last = record.created, self._troubles.get(kind)
        if last is None or not 0 <= now - last.seen_at < _LONGEST_WAIT_SECONDS / 10:  # it is new, or had stopped
            wait_seconds = _FIRST_WAIT_SECONDS
        elif now - last.told_at >= last.wait_seconds:
            wait_seconds = min(2 * last.wait_seconds, _LONGEST_WAIT_SECONDS)
        else:
            last.seen_at, last.n_repeats = now, last.n_repeats + 1
            return False
        self._troubles[kind] = _Trouble(now, now, wait_seconds)
        if last is not None and last.n_repeats:
            record.msg, record.args, record.fields = event, (), fields | {"repeats": last.n_repeats}
        return True


def _event_and_fields(record: logging.LogRecord) -> tuple[str, dict[str, Any]]:
    fields = getattr(record, "fields", None)
    return ("librdkafka", {"text": record.getMessage()}) if fields is None else (record.msg, fields)


class _Formatter(logging.Formatter):
    def __init__(self, config: Config) -> None:
        super().__init__()
        self._config = config

    def format(self, record: logging.LogRecord) -> str:
        event, fields = _event_and_fields(record)
        return json.dumps(
            {
                "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
                "level": record.levelname.lower(),
                "event": event,
                **{name: self._config.without_secrets(v) if isinstance(v, str) else v for name, v in fields.items()},
            }
        )
