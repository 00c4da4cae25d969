"""Reach a TAP service, and get one query answered through a bad connection."""

import importlib
import os
import time
import warnings
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import requests

from broker_plugin.errors import InputError, import_extra
from broker_plugin.io.tables.inputs import without_secrets

TOKEN_VARIABLE = "RSP_TOKEN"
RETRY_WAITS_SECONDS = (1.0, 3.0, 9.0, 27.0)
_LONGEST_WAIT_SECONDS = 300
_REQUEST_SECONDS = 120
_JOB_SECONDS = 3600
# A failed job has only its message to say whether it may work later. Rubin's quota is of "running queries".
_PASSING_FAULTS = ("time", "busy", "again", "connect", "abort", "no useful", "running queries")


class _Session(requests.Session):
    """No request waits for ever, and the token goes only to the service: results may be kept on another host."""

    def __init__(self, url: str, token: str | None) -> None:
        super().__init__()
        self._origin, self._token = urlsplit(url)[:2], token
        if token:
            self.auth = self._sign

    def _sign(self, request: Any) -> Any:
        if urlsplit(request.url)[:2] == self._origin:
            request.headers["Authorization"] = f"Bearer {self._token}"
        return request

    def request(self, *arguments: Any, **options: Any) -> Any:
        options["timeout"] = options.get("timeout") or _REQUEST_SECONDS
        return super().request(*arguments, **options)


def connect(release: str, url: str | None, token: str | None) -> Any:
    pyvo = import_extra("pyvo", "tap")
    if url is None:
        url, token = _on_the_platform(release, token)
    token = (token or os.environ.get(TOKEN_VARIABLE, "")).strip()
    address = urlsplit(url)
    if address.scheme not in ("http", "https") or not address.hostname or address.username or address.query:
        raise InputError(f"{without_secrets(url)}: give the service's plain https address, and {TOKEN_VARIABLE} apart")
    if token and address.scheme == "http" and address.hostname not in ("localhost", "127.0.0.1", "::1"):
        raise InputError(f"{url}: the token would travel unencrypted; use https")
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"the token holds odd characters; copy it into {TOKEN_VARIABLE} again")
    with warnings.catch_warnings(action="ignore"):
        return pyvo.dal.TAPService(url.rstrip("/"), session=_Session(url, token))


def _on_the_platform(release: str, token: str | None) -> tuple[str, str | None]:
    """The address and the token alone: lsst.rsp's own client has no timeouts."""
    try:
        rsp = importlib.import_module("lsst.rsp")
        token = token or rsp.get_access_token()
        if hasattr(rsp, "RSPDiscovery"):
            url = rsp.RSPDiscovery(release, token=token or os.environ.get(TOKEN_VARIABLE)).get_service_url("tap")
        else:
            url = rsp.utils.get_service_url("tap")
        cause = "" if urlsplit(url).netloc else "it has no address here"
    except Exception as error:  # not installed, or installed away from the platform
        cause = type(error).__name__
    if cause in ("UnknownDatasetError", "UnknownServiceError"):
        raise InputError(f"this Science Platform has no TAP service for {release}; check --release")
    if cause:
        raise InputError(f"the Science Platform was not found ({cause}); give --url, and a token in {TOKEN_VARIABLE}")
    return url, token


def ask(service: Any, query: str, max_rows: int) -> tuple[Any, bool]:
    """An astropy Table, and whether the service cut it short."""
    dal = import_extra("pyvo.dal", "tap")
    title = without_secrets(service.baseurl)
    for wait in (*RETRY_WAITS_SECONDS, None):
        try:
            with warnings.catch_warnings(action="ignore"):
                reply = _run_job(service, query, max_rows)
                return reply.to_table(), str(reply.query_status).lower() == "overflow" or len(reply) >= max_rows
        except Exception as error:  # a broken reply can fail anywhere from the socket to the XML parser
            code = getattr(error, "code", None)
            code = code if isinstance(code, int) and isinstance(error, dal.DALServiceError) else 0
            cause = f"HTTP {code}" if code >= 400 else type(error).__name__  # its text may hold a signed address
            if code in (401, 403):
                raise InputError(
                    f"{title}: access was refused ({cause}); put a valid token in {TOKEN_VARIABLE}"
                ) from None
            if code in (400, 404, 405):
                raise InputError(f"{title}: the request was refused ({cause}); check the address") from None
            if isinstance(error, dal.DALQueryError):
                cause = " ".join(str(error).split())[:200]
                if not any(words in cause.lower() for words in _PASSING_FAULTS):
                    raise InputError(f"{title}: the query failed ({cause}); check --release and --table") from None
            if wait is None:
                tries = len(RETRY_WAITS_SECONDS) + 1
                raise OSError(f"{title}: no whole answer in {tries} tries ({cause}); try again later") from None
            time.sleep(min(max(wait, getattr(error, "retry_after_seconds", None) or 0), _LONGEST_WAIT_SECONDS))
    raise AssertionError("the last try returns or raises")


def _run_job(service: Any, query: str, max_rows: int) -> Any:
    job = service.submit_job(query, maxrec=max_rows)
    try:
        job.run().wait(timeout=_JOB_SECONDS)
        job.raise_if_error()
        return job.fetch_result()
    finally:
        with suppress(Exception):  # the service removes old jobs anyway
            job.delete()
