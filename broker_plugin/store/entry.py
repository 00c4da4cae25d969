"""What the store knows of an object besides its epochs."""

from dataclasses import dataclass

from broker_plugin.lightcurve import ObjectId

AT_ONCE = 0.0
QUIET, PROMISING, CANDIDATE, WATCHED, STAR = range(5)  # as stored


@dataclass(slots=True)
class Entry:
    """A row of the table `objects`."""

    key: int
    object_id: ObjectId
    alert_id: int | None = None  # the newest alert, which also gives the position
    alert_mjd: float = -1.0
    ra: float | None = None
    dec: float | None = None
    redshift: float | None = None
    log_mass: float | None = None
    n_visits: int = 0
    n_archived: int = 0
    archive_stamp: int = 0  # changes when its archive curves do
    partition: int | None = None  # the Kafka partition that last brought it
    revision: int = 0  # counts the epochs added or changed
    searched_revision: int = 0
    searched_mjd: float | None = None  # its newest alert when a search was last run, even in vain
    interest: int = QUIET
    n_looks: int = 0
    due_mjd: float | None = None  # None: nothing to search
