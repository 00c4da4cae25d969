"""What the pool's tests give to a worker, which must be able to import it."""

import os
import signal
from pathlib import Path


def answer_each(task):
    if "exit" in task:
        os._exit(7)
    if "raise" in task:
        raise MemoryError
    for each in task:
        if str(each).startswith("kill ") and not (mark := Path(each.removeprefix("kill "))).exists():  # once for each
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
    return task


def has_ended(pid):
    """In a container, nobody may collect an orphan that has."""
    try:
        os.kill(pid, 0)
        return Path("/proc").is_dir() and ") Z " in Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return True
