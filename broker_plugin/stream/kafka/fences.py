"""Telling a worker that the group has shut out by accident from one whose instance id another process is using.

Kafka "fences" a request whose member id is not the one that it holds for that instance id, and librdkafka then stops
the client for good. That happens to a lone worker too:

- Under the classic protocol, librdkafka blanks its member id when its session times out, but still sends heartbeats and
  waiting commits. A server that has been restarted still holds the old id, and fences them. A server that was killed
  may also have lost the newest id.
- Under the newer protocol, the group refuses a restarted worker until its last session has ended.

A new client cures all of these. Only a second live process makes the fence come back again and again.
"""

import math
import time

from confluent_kafka import KafkaError

from broker_plugin.errors import InputError
from broker_plugin.stream.kafka.clients import PATIENCE_SECONDS
from broker_plugin.stream.ops.logs import warn

REJOIN_SECONDS = 3.0  # a guess: soon, but not so often as to load the server

# Under the classic protocol the newcomer wins, so two processes fence each other in turn. A guess: one fence may be a
# server's crash, and two a second crash.
_MOST_FENCES_CLASSIC = 2
# Under the newer one the newcomer is refused. Refusals are counted, not timed, so that an outage uses up no patience.
_MOST_FENCES_NEW = round(PATIENCE_SECONDS / REJOIN_SECONDS)

# A client's fatal errors all have one code, and name their cause only in their text.
_FENCES = [KafkaError(code).str() for code in (KafkaError.UNRELEASED_INSTANCE_ID, KafkaError.FENCED_INSTANCE_ID)]
_NO_SUCH_GROUP = KafkaError(KafkaError.GROUP_ID_NOT_FOUND).str()


class Fences:
    def __init__(self, is_new_protocol: bool) -> None:
        self._is_new_protocol = is_new_protocol
        self._has_joined = self._has_lost_session = False  # both are about the present client
        self._n_fences, self._fenced_at = 0, -math.inf

    def on_joined(self) -> None:
        self._has_joined, self._has_lost_session = True, False
        if self._is_new_protocol:
            self._n_fences = 0

    def on_session_lost(self) -> None:
        self._has_lost_session = True

    def calls_for_new_client(self, fatal_error: str) -> bool:
        """Ask once for each client that has stopped. Raises if another process has this worker's instance id."""
        had_joined, had_lost_session = self._has_joined, self._has_lost_session
        self._has_joined = self._has_lost_session = False
        if _NO_SUCH_GROUP in fatal_error and had_joined:
            warn("fenced", text="the server has forgotten the group; rejoining")
        elif not any(fence in fatal_error for fence in _FENCES):
            return False
        elif had_lost_session:
            warn("fenced", text="this worker's session ended, as when the server is restarted; rejoining")
        else:
            self._count_fence()
        return True

    def _count_fence(self) -> None:
        now = time.monotonic()
        if now - self._fenced_at > PATIENCE_SECONDS:
            self._n_fences = 0
        self._n_fences, self._fenced_at = self._n_fences + 1, now
        if self._n_fences > (_MOST_FENCES_NEW if self._is_new_protocol else _MOST_FENCES_CLASSIC):
            raise InputError(
                "another live process has this group.instance.id, as a copy of this store would; "
                "stop it, or give each its own with -X consumer.group.instance.id=NAME"
            )
        if self._n_fences == 1:
            warn("fenced", text="the group holds another session for this worker, perhaps its last; waiting to rejoin")
