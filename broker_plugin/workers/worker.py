"""A worker process, for a catalogue or a stream.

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
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO, Any

from broker_plugin.workers import compiling

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Or glibc hands a search's arrays back to the system and faults them in again, which costs a few per cent.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(64 << 20)}
_BROKEN_PIPE = (EOFError, OSError, ValueError, pickle.UnpicklingError)


class Died(Exception):
    """The process has ended, and every reply that it sent has been taken."""


class Worker:
    """Runs `serve(requests, *arguments)`, a generator of replies. An error that ends it is raised by `receive`."""

    def __init__(self, serve: Callable[..., Iterator[Any]], *arguments: Any) -> None:
        paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import main; main()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**_KEEP_MEMORY, **os.environ, **_ONE_THREAD, **paths},
            start_new_session=True,  # Ctrl-C reaches only the parent, which stops it
        )
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        self.send((serve, arguments))

    def send(self, request: Any) -> None:
        with suppress(OSError, ValueError):  # it has died, which `receive` will find
            _write(self.process.stdin, request)

    def has_reply(self) -> bool:
        return not self._replies.empty()

    def receive(self) -> Any:
        reply = self._replies.get()
        if isinstance(reply, Exception):
            self._replies.put(reply)  # nothing follows it, and nobody may wait for ever
            raise reply
        return reply

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        self._listener.join()
        self.process.stdout.close()
        with suppress(OSError):
            self.process.stdin.close()

    def _listen(self) -> None:
        try:
            for reply in _read(self.process.stdout):
                if isinstance(reply, _Compiling):
                    compiling.announce()
                else:
                    self._replies.put(reply)
        finally:
            self._replies.put(Died())


class _Compiling:
    """Every worker compiles at once, and the parent says so once."""


def _write(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def _read(pipe: IO[bytes]) -> Iterator[Any]:
    with suppress(*_BROKEN_PIPE):
        while True:
            yield pickle.load(pipe)


def main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # systemd and Slurm tell everyone; the parent saves, and then ends us
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not land among the replies
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            for request in _read(sys.stdin.buffer):
                requests.put(request)
        finally:
            os._exit(0)  # the parent has gone

    gc.disable()  # modules are never garbage
    try:
        serve, arguments = pickle.load(sys.stdin.buffer)
        compiling.say_with(lambda line: _write(replies, _Compiling()))
        compiling.watch()
        import broker_plugin.search.pipeline  # noqa: F401

        gc.freeze()
        gc.enable()
        threading.Thread(target=listen, daemon=True).start()
        for reply in serve(iter(requests.get, None), *arguments):
            _write(replies, reply)
    except Exception as error:
        with suppress(OSError):
            _write(replies, error)
    os._exit(1)
