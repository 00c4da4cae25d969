"""`selflens stream` with a search that is slower than max.poll.interval.ms, ends its process, or watches."""

import os
import sys
import time
from functools import partial
from pathlib import Path

from broker_plugin.cli.main import main
from broker_plugin.search.result import Result
from broker_plugin.stream.kafka import service

SECONDS = 9
FATAL_ID, FAILING_ID, WATCHED_ID = 13, 14, 15


def search(curve, settings):
    if curve.object_id == FATAL_ID:
        os._exit(1)
    if curve.object_id == FAILING_ID:
        raise RuntimeError
    if curve.object_id == WATCHED_ID:
        return Result(object_id=curve.object_id, status="ok", n_epochs=len(curve), is_watch=True)
    hold = Path(os.environ["STALLING_FILE"])  # the search lasts until the test removes it, however slow the machine
    hold.touch()
    time.sleep(SECONDS)
    while hold.exists():
        time.sleep(0.1)
    return Result(object_id=curve.object_id, status="ok", n_epochs=len(curve))


if __name__ == "__main__":
    import stalling  # workers never import the script itself

    service.run = partial(service.run, search=stalling.search)
    sys.exit(main())
