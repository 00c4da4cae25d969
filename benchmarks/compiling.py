"""The CPU time of a first search with an empty cache, and what each kernel adds to it."""

import os
import tempfile
import time
from collections import Counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def main(cache):
    os.environ["NUMBA_CACHE_DIR"] = cache
    from numba.core import event

    from broker_plugin.methods import search
    from broker_plugin.simulate.draw import fiducial

    seconds, versions, started = Counter(), Counter(), []

    class Timer(event.Listener):
        """A function that is compiled for a kernel's sake counts towards that kernel."""

        def on_start(self, _):
            started.append(time.process_time())

        def on_end(self, done):
            spent, function = time.process_time() - started.pop(), done.data["dispatcher"].py_func
            if not started:
                name = f"{function.__module__.removeprefix('broker_plugin.')}.{function.__name__}"
                seconds[name] += spent
                versions[name] += 1

    event.register("numba:compile", Timer())
    curve = fiducial(1, bands="gr").curve
    assert search(curve).is_candidate
    print(
        f"A first search: {time.process_time():.1f} s, of which {seconds.total():.1f} s compile {len(seconds)} kernels"
    )
    for name, spent in seconds.most_common():
        print(f"{spent:5.1f} s  {name}" + f", for {versions[name]} sets of types" * (versions[name] > 1))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(folder)
