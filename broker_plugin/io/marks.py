"""A person's verdicts on objects.

Marks are only ever added. An object's latest mark stands, and the earlier ones are its history.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime

from broker_plugin.errors import InputError
from broker_plugin.lightcurve import ObjectId, canonical_id

GOOD, BAD, NONE = MARKS = ("good", "bad", "none")  # "none" takes an earlier mark back
MAX_COMMENT_LETTERS = 2000


def utc_text(moment: datetime | None = None) -> str:
    """As a browser writes it, so that the texts sort in time order. The default is now."""
    moment = moment or datetime.now(UTC)
    moment = moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


@dataclass(frozen=True)
class Mark:
    object_id: ObjectId
    mark: str
    comment: str = ""
    marked_utc: str = field(default_factory=utc_text)

    def __post_init__(self) -> None:
        object.__setattr__(self, "object_id", canonical_id(self.object_id))
        # On one line and in valid Unicode, so that a CSV file and a store give it back as it is.
        object.__setattr__(self, "comment", " ".join(self.comment.encode(errors="replace").decode().split()))
        if self.mark not in MARKS:
            raise InputError(f"object {self.object_id}: the mark is {self.mark[:40]!r}; give good, bad or none")
        if len(self.comment) > MAX_COMMENT_LETTERS:
            raise InputError(f"object {self.object_id}: the comment has over {MAX_COMMENT_LETTERS} letters; shorten it")
        try:
            object.__setattr__(self, "marked_utc", utc_text(datetime.fromisoformat(self.marked_utc)))
        except (ValueError, OverflowError):
            raise InputError(
                f"object {self.object_id}: the mark's date is {self.marked_utc[:40]!r}; write it as 2027-03-01T20:15"
            ) from None

    @property
    def when(self) -> str:
        """To the minute, for a reader."""
        return self.marked_utc[:16].replace("T", " ")


def in_time_order(marks: Iterable[Mark]) -> list[Mark]:
    """A mark that is given twice counts once. Of two with the same date, the one given later counts as later."""
    return sorted(dict.fromkeys(marks), key=lambda mark: mark.marked_utc)


def standing(marks: Iterable[Mark]) -> dict[str, Mark]:
    """Each object's latest mark, by its id as text. An object whose mark was taken back is left out."""
    latest = {str(mark.object_id): mark for mark in in_time_order(marks)}
    return {name: mark for name, mark in latest.items() if mark.mark != NONE}


def rejected(marks: Iterable[Mark]) -> set[str]:
    return {name for name, mark in standing(marks).items() if mark.mark == BAD}
