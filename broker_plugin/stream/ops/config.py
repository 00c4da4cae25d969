"""The live filter's settings: from flags, else the environment, else a TOML file."""

import difflib
import math
import re
import typing
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from broker_plugin.errors import InputError
from broker_plugin.search.settings import Settings
from broker_plugin.stream.ops.topics import NAME, is_among, topics_of

ENVIRONMENT_PREFIX = "SELFLENS_"
LOG_LEVELS = ("debug", "info", "warning", "error")
_SECRET_NAME = re.compile(r"password|passphrase|secret|token|jaas|key\.pem|oauthbearer\.config")
_TRUTHS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True, kw_only=True)
class Config:
    bootstrap_servers: str = ""
    topic: str = ""  # or several, or patterns: see topics.py
    out_topic: str = ""
    watch_topic: str = ""  # without one, no watch alerts are made
    out_bootstrap_servers: str = ""  # if the output goes to another cluster
    group: str = ""
    store: str = ""
    stop_when_idle: float | None = None  # seconds
    warn_when_silent: float = 2 * 86_400.0  # seconds; every day and every cloudy night is silent too
    hold_partitions: bool = False
    schema_registry: str = field(default="", repr=False)
    quasars: str = ""
    match_radius_arcsec: float = 1.0
    workers: int | None = None
    metrics_port: int | None = None
    metrics_host: str = "127.0.0.1"
    log_level: str = "info"
    search: Settings = field(default_factory=Settings)
    # librdkafka's options. A name that starts with `consumer.` or `producer.` is for that client alone.
    kafka: Mapping[str, str] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        topics, is_one_cluster = self.topics, self.out_bootstrap_servers in ("", self.bootstrap_servers)
        for name, topic in (("out_topic", self.out_topic), ("watch_topic", self.watch_topic)):
            if topic and not re.fullmatch(NAME, topic):
                raise InputError(f"{name} is {topic!r}: give one name, of letters, digits and . _ -")
            if topic and is_one_cluster and is_among(topic, topics):
                raise InputError(f"{name} is {topic}, which topic would read: give the output another topic")
        for name in ("bootstrap_servers", "out_bootstrap_servers"):
            servers = getattr(self, name).split(",") if getattr(self, name) else []
            if not all(re.fullmatch(r"\s*(\w+://)?([\w.-]+|\[[\w:.%]+\])(:\d{1,5})?\s*", server) for server in servers):
                raise InputError(f"{name} is not a list of servers: give HOST:PORT, or several with commas between")
        if self.stop_when_idle is not None and not 0 <= self.stop_when_idle < math.inf:
            raise InputError(f"stop_when_idle is {self.stop_when_idle}: give seconds, 0 or more")
        if not self.warn_when_silent > 0:
            raise InputError(f"warn_when_silent is {self.warn_when_silent}: give seconds, more than 0")
        if self.workers is not None and not 1 <= self.workers <= 1024:
            raise InputError(f"workers is {self.workers}: give 1 to 1024")
        if self.metrics_port is not None and not 0 < self.metrics_port < 65536:
            raise InputError(f"metrics_port is {self.metrics_port}: give 1 to 65535")
        if self.log_level.lower() not in LOG_LEVELS:
            raise InputError(f"log_level is {self.log_level!r}: give {', '.join(LOG_LEVELS)}")
        check_registry_url(self.schema_registry)

    @property
    def topics(self) -> list[str]:
        return topics_of(self.topic)

    def without_secrets(self, text: str) -> str:
        secrets = [value for name, value in self.kafka.items() if _SECRET_NAME.search(name)]
        password = urlsplit(self.schema_registry).password or ""
        for secret in sorted({*secrets, password, unquote(password)} - {""}, key=len, reverse=True):
            text = text.replace(secret, "***")
        return text


def check_registry_url(url: str | None) -> None:
    try:
        parts = urlsplit(url or "")
        is_good = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_good = False
    if url and not is_good:
        raise InputError("schema_registry is not a URL: give http://HOST:PORT or https://...")


def _types(record: type) -> dict[str, type]:
    hints = typing.get_type_hints(record)
    return {field.name: (typing.get_args(hints[field.name]) or [hints[field.name]])[0] for field in fields(record)}


OWN_TYPES = {name: kind for name, kind in _types(Config).items() if name not in ("search", "kafka")}
SEARCH_TYPES = _types(Settings)


def make_config(
    path: str | Path | None,
    environment: Mapping[str, str],
    flags: Mapping[str, Any],
    required: Iterable[str] = (),
) -> Config:
    """`flags` has the names of Config's and Settings' fields, and `kafka.NAME` for librdkafka's options."""
    from broker_plugin.stream.ops.config_file import read_flat_toml

    values: dict[str, Any] = {}
    for name, value in read_flat_toml(path).items() if path else ():
        name = name if name.startswith("kafka.") else name.removeprefix("search.").replace("-", "_")
        if name in values:
            raise InputError(f"{path}: {name} is set twice; keep one")
        values[name] = _converted(name, value, str(path))
    for variable, value in environment.items():
        name = variable.removeprefix(ENVIRONMENT_PREFIX).lower()
        name = name.replace("_", ".").replace("..", "_") if name.startswith("kafka_") else name
        is_ours = name.startswith("kafka.") or name in OWN_TYPES or name in SEARCH_TYPES
        if variable.startswith(ENVIRONMENT_PREFIX) and is_ours and value:
            values[name] = _converted(name, value, variable)
    values |= {name: value for name, value in flags.items() if value is not None}

    kafka = {name.removeprefix("kafka."): value for name, value in values.items() if name.startswith("kafka.")}
    # These two are often written among librdkafka's options.
    for option, name in (("bootstrap.servers", "bootstrap_servers"), ("group.id", "group")):
        if option in kafka:
            values.setdefault(name, kafka.pop(option))
    for name in required:
        if not values.get(name):
            flag, variable = name.replace("_", "-"), ENVIRONMENT_PREFIX + name.upper()
            raise InputError(f"{name} is not set: give --{flag}, {variable}, or a file with --config")
    own = {name: value for name, value in values.items() if name in OWN_TYPES}
    search = Settings(**{name: value for name, value in values.items() if name in SEARCH_TYPES})
    return Config(**own, search=search, kafka=kafka)


def _converted(name: str, value: Any, where: str) -> Any:
    if isinstance(value, list):
        value = ",".join(map(str, value))
    if name.startswith("kafka."):
        return str(value).lower() if isinstance(value, bool) else str(value)
    kind = (OWN_TYPES | SEARCH_TYPES).get(name)
    if kind is None:
        guesses = difflib.get_close_matches(name.rpartition(".")[2], [*OWN_TYPES, *SEARCH_TYPES], 1)
        cure = f"did you mean {guesses[0]}?" if guesses else "librdkafka's options go under [kafka]"
        raise InputError(f"{where}: there is no setting {name}; {cure}")
    text = str(value).strip()
    if kind not in (bool, int, float):
        if not text.isprintable():
            raise InputError(f"{where}: {name} holds a control character; put a Windows path in single quotes")
        return text
    if kind is bool:
        if text.lower() not in _TRUTHS:
            raise InputError(f"{where}: {name} is {text!r}; give true or false")
        return _TRUTHS[text.lower()]
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise InputError(f"{where}: {name} is {text}, which may be a thousand times more or less; drop the comma")
    try:
        number = float(text.replace(",", "."))
        if kind is int and not number.is_integer():
            raise ValueError
    except ValueError:
        raise InputError(f"{where}: {name} is {text!r}; give a {'whole ' * (kind is int)}number") from None
    return kind(number)
