"""One worker process, which answers one request at a time.

It is a fresh interpreter, not a fork, so the parent's threads cannot deadlock it. Unlike multiprocessing's, it never
imports the caller's script, and it ends when the parent does, however that happens.
"""

import gc
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, NamedTuple

from broker_plugin.workers import compiling

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Or glibc hands a search's arrays back to the system and faults them in again, which costs a few per cent.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(64 << 20)}
_BROKEN_PIPE = (EOFError, OSError, ValueError, pickle.UnpicklingError)


class Died(Exception):
    """The process ended without an answer. The argument is its exit code."""


class Worker:
    def __init__(self) -> None:
        paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import main; main()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**_KEEP_MEMORY, **os.environ, **_ONE_THREAD, **paths},
            start_new_session=True,  # Ctrl-C reaches only the parent, which stops it
        )

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Returns or raises what the function does there."""
        request = pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
        try:
            _write(self.process.stdin, request)
            while isinstance(reply := pickle.load(self.process.stdout), _Compiling):
                compiling.announce(reply.line)
        except _BROKEN_PIPE:
            self.stop()
            raise Died(self.process.returncode) from None
        if isinstance(reply, Exception):
            raise reply
        return reply

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()
        with suppress(OSError):
            self.process.stdin.close()


class _Compiling(NamedTuple):
    """Every worker compiles at once, and the parent says so once."""

    line: str


def _write(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # systemd and Slurm tell everyone; the parent saves, and then ends us
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not land among the replies
    # On Windows, loading NumPy's libraries hangs while another thread waits on standard input. So the requests move
    # to a descriptor of their own, and nothing waits on it until those libraries are loaded.
    pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(*_BROKEN_PIPE):
            while True:
                requests.put(pickle.load(pipe))  # still packed: unpacking imports, which may fail
        os._exit(0)  # the parent has gone

    gc.disable()  # modules are never garbage
    compiling.say_with(lambda line: _write(replies, _Compiling(line)))
    compiling.watch()
    import broker_plugin.methods  # noqa: F401

    gc.freeze()
    gc.enable()
    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            function, arguments = pickle.loads(requests.get())
            reply = function(*arguments)
        except Exception as error:
            reply = error
        with suppress(OSError):
            _write(replies, reply)
