"""Where Avro schemas come from: our own folder, Rubin's package, or a schema registry."""

import functools
import importlib.util
import json
import time
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import fastavro
from fastavro.schema import load_schema

from broker_plugin.errors import InputError, raise_if_machine_trouble
from broker_plugin.io.alerts.alert import BadPacket

_RETRY_DELAYS_SECONDS = (0.2, 1.0, 3.0)
_REMEMBER_UNKNOWN_SECONDS = 60.0
_NO_SUCH_SCHEMA = "40403"  # the registry's own error_code


def own_schema_path(name: str) -> Path:
    """A wheel holds our schemas inside the package; a checkout holds them beside it."""
    package = Path(__file__).resolve().parents[2]
    inside = package / "schemas" / f"{name}.avsc"
    return inside if inside.exists() else package.parent / "schemas" / f"{name}.avsc"


@functools.cache
def own_schema(name: str) -> Any:
    return fastavro.parse_schema(json.loads(own_schema_path(name).read_text(encoding="utf-8")))


@functools.cache
def rubin_schema_paths() -> dict[int, Path]:
    """By schema id. The package is found, not imported: that is slow, and its own loader knows one version."""
    spec = importlib.util.find_spec("lsst.alert.packet")
    if spec is None or spec.origin is None:
        raise ImportError("Rubin's schemas are missing: pip install lsst-alert-packet")
    paths = (Path(spec.origin).parent / "schema").glob("[0-9]*/[0-9]*/lsst.v*.alert.avsc")
    return {100 * int(path.parent.parent.name) + int(path.parent.name): path for path in paths}


@functools.cache
def rubin_schema(schema_id: int) -> Any:
    path = rubin_schema_paths().get(schema_id)
    if path is None:
        raise BadPacket(f"schema id {schema_id} is unknown; upgrade lsst-alert-packet or give --schema-registry")
    return load_schema(str(path))


def parse_schema(text: str | bytes) -> Any:
    try:
        return fastavro.parse_schema(json.loads(text))
    except Exception as error:  # fastavro raises many kinds for a schema of the wrong shape
        raise_if_machine_trouble(error)
        raise BadPacket(f"its Avro schema is not valid ({type(error).__name__})") from None


class Registry:
    """A Confluent schema registry. A user name and password may stand in the URL; they are never shown."""

    def __init__(self, url: str) -> None:
        self._url = url.rstrip("/")
        self._name = urlsplit(url).netloc.rpartition("@")[2]
        self._unknown_until: dict[int, float] = {}

    def schema(self, schema_id: int) -> Any:
        now = time.monotonic()
        self._unknown_until = {known: until for known, until in self._unknown_until.items() if until > now}
        if schema_id not in self._unknown_until:
            reply = self._get(f"/schemas/ids/{schema_id}") if schema_id < 2**31 else None
            if isinstance(reply, dict) and "schema" in reply:
                return parse_schema(reply["schema"])
            self._unknown_until[schema_id] = now + _REMEMBER_UNKNOWN_SECONDS
        raise BadPacket(f"schema id {schema_id} is unknown to the registry at {self._name}")

    def check(self) -> None:
        if not isinstance(self._get("/subjects"), list):
            raise InputError(f"what answers at {self._name} is not a schema registry; check --schema-registry")

    def _get(self, path: str) -> Any:
        """None if it is not there. An outage is no fault of the packet's, so it stops the run instead."""
        import requests

        for delay in (*_RETRY_DELAYS_SECONDS, None):
            try:
                # A redirect would lead to an address that the user did not give.
                reply = requests.get(self._url + path, timeout=5, allow_redirects=False)
                if reply.status_code == 200:
                    return reply.json()
                if reply.status_code == 404 and _NO_SUCH_SCHEMA in reply.text:  # any other is a proxy's, or a path's
                    return None
                cause = f"HTTP {reply.status_code}"
                if reply.status_code < 500 and reply.status_code != 429:
                    break
            except (requests.RequestException, ValueError) as error:
                cause = type(error).__name__
            if delay is not None:
                time.sleep(delay)
        raise InputError(f"the schema registry at {self._name} does not answer ({cause}); check --schema-registry")
