"""History that the server deleted before it was read, which shows as a jump in a partition's offsets."""

import time
from collections import Counter
from collections.abc import Callable

from broker_plugin.stream.kafka.clients import Partition
from broker_plugin.stream.ops.logs import warn

_ASK_SECONDS = 1.0  # a transactional producer leaves a harmless jump after every commit


class Gaps:
    """`first_offset` asks the server where a partition now starts, and gives None if it does not answer."""

    def __init__(self, first_offset: Callable[[Partition], int | None], counts: Counter[str]) -> None:
        self._first_offset, self._counts = first_offset, counts
        self._next: dict[Partition, int] = {}
        self._held: dict[Partition, int] = {}
        self._jumps: dict[Partition, list[range]] = {}
        self._asked_at = 0.0

    def start(self, partition: Partition, offset: int | None, held: int = 0) -> None:
        """None for a partition that nobody has read. What lies before `held` is safe, whatever the server has."""
        self._held[partition] = held
        self._next.pop(partition, None)
        if offset is not None:
            self._next[partition] = offset

    def reach(self, partition: Partition, offset: int, is_end: bool = False) -> None:
        """A message has come with this offset, or the partition ends there."""
        expected, self._next[partition] = self._next.get(partition, offset), offset + (not is_end)
        if offset < expected:  # the topic was made anew, or the server lost its last writes
            self._held[partition] = 0
            warn("offsets_rewound", **partition._asdict(), expected=expected, found=offset)
        elif offset > expected and (missed := range(max(expected, self._held.get(partition, 0)), offset)):
            self._jumps.setdefault(partition, []).append(missed)

    def check(self, now: bool = False) -> None:
        """Compaction and transactions leave jumps too, but only deletion moves the partition's start past them."""
        if not self._jumps or (not now and time.monotonic() - self._asked_at < _ASK_SECONDS):
            return
        for partition in list(self._jumps):
            if (first := self._first_offset(partition)) is None:
                break
            if n_lost := sum(len(jump) for jump in self._jumps.pop(partition) if jump.start < first):
                self._counts["lost_messages"] += n_lost
                warn("history_missing", **partition._asdict(), messages=n_lost)
        self._asked_at = time.monotonic()
