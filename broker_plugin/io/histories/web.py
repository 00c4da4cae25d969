"""One question to a broker's web service, through a bad connection."""

import time
from collections.abc import Callable
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests

from broker_plugin.errors import InputError
from broker_plugin.version import __version__

T = TypeVar("T")

RETRY_WAITS_SECONDS = (1.0, 3.0, 9.0)
REQUEST_SECONDS = 120  # Fink scans its database while we wait
_LONGEST_WAIT_SECONDS = 300  # told to wait longer, we stop and say so
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class HttpFault(Exception):
    def __init__(self, status: int, wait_seconds: float = 0.0) -> None:
        super().__init__(f"HTTP {status}")
        self.status, self.wait_seconds = status, wait_seconds


class NoAnswer(OSError):
    """This question failed. Another may not."""


class Closed(OSError):
    """No question will be answered for now."""


class Session(requests.Session):
    """No request waits for ever, and a bad status raises HttpFault whichever client has asked."""

    def __init__(self) -> None:
        super().__init__()
        self.headers["User-Agent"] = f"selflens/{__version__}"

    def request(self, *arguments: Any, **options: Any) -> Any:
        options["timeout"] = REQUEST_SECONDS
        reply = super().request(*arguments, **options)
        if reply.status_code >= 400:
            wait = reply.headers.get("Retry-After", "")
            raise HttpFault(reply.status_code, float(wait) if wait.isdecimal() else 0.0)
        return reply


def ask(question: Callable[[], T], if_absent: Any = None) -> T:
    """Tries again after a fault that may pass. `if_absent` is the answer where 404 means "no such object"."""
    for wait in (*RETRY_WAITS_SECONDS, None):
        try:
            return question()
        except HttpFault as fault:
            cause, asked_wait = str(fault), fault.wait_seconds
            if fault.status == 404 and if_absent is not None:
                return if_absent
            if fault.status in (401, 403):
                raise Closed(f"access was refused ({cause}); check the token and --url") from None
            if fault.status == 429 and (wait is None or asked_wait > _LONGEST_WAIT_SECONDS):
                raise Closed(f"you have reached its limit of calls ({cause}); try again in an hour") from None
            if fault.status < 500 and fault.status != 429:
                raise NoAnswer(f"the request was refused ({cause}); check --url") from None
        except requests.RequestException as error:  # also a reply that is cut off, or no JSON
            cause, asked_wait = type(error).__name__, 0.0  # its text may quote the token
        except (AttributeError, KeyError, TypeError) as error:
            raise NoAnswer(f"the reply is not laid out as expected ({type(error).__name__}); check --url") from None
        if wait is not None:
            time.sleep(min(max(wait, asked_wait), _LONGEST_WAIT_SECONDS))
    raise NoAnswer(f"no whole answer in {len(RETRY_WAITS_SECONDS) + 1} tries ({cause}); try again later")


def checked_url(url: str, has_token: bool) -> str:
    address = urlsplit(url)
    if address.scheme not in ("http", "https") or not address.hostname or "@" in address.netloc or address.query:
        raise InputError("--url must be the service's plain https address, with no password or query in it")
    if has_token and address.scheme == "http" and address.hostname not in _LOOPBACK:
        raise InputError(f"{url}: the token would travel unencrypted; use https")
    return url.rstrip("/")
