"""How long `plan` and the report take to find their few thousand rows among a survey's results.

    python benchmarks/followup.py --size 1000000

One object in 2,000 is a candidate and one in 200 is watched, as in a search of Rubin's quasars. The peer is the plain
way, which makes a `Result` of every row; it is timed on the first 50,000 rows and scaled.
"""

import argparse
import tempfile
import time
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from broker_plugin.catalog.saved import ResultsFile
from broker_plugin.io.results import read_results, to_table, write_tables
from broker_plugin.plan.options import PlanOptions
from broker_plugin.plan.plan import make_plan
from broker_plugin.plan.sites import find_site
from broker_plugin.search.result import Result

GROUP_ROWS, PEER_ROWS = 10_000, 50_000
MEASURED = ("ra", "dec", "score", "fap", "first_pass_score", "ls_power", "drw_sigma_mag", "drw_tau_days", "error_scale")


def template(rng):
    """One group of rows. Of the watched, one in five has two flares and so a forecast."""
    results = []
    for k in range(GROUP_ROWS):
        period_days, next_mjd = rng.uniform(100, 1500), rng.uniform(64_000, 64_500)
        own = (
            {"is_watch": True, "p_binary": rng.random() ** 4, "strongest_flare_width_days": 9.0} if k % 200 == 1 else {}
        )
        if k % 1000 == 1:
            own |= {"watch_periods_days": (period_days, period_days / 2), "watch_period_probabilities": (0.7, 0.3)}
            own |= {
                "watch_next_flares_mjd": (next_mjd, next_mjd - period_days / 2),
                "watch_next_flares_err_days": (2, 1),
            }
        if k % 2000 == 0:
            own = {
                "is_candidate": True,
                "next_flare_mjd": next_mjd,
                "next_flare_err_days": 1.0,
                "flare_width_days": 9.0,
            }
        results.append(Result(object_id=k, status="ok", n_epochs=800, period_days=period_days, **own))
    return to_table(results)


def groups(size, rng):
    table = template(rng)
    for start in range(0, size, GROUP_ROWS):
        columns = {name: rng.random(GROUP_ROWS) for name in MEASURED}
        columns |= {"ra": 360 * columns["ra"], "dec": -70 * columns["dec"], "object_id": start + np.arange(GROUP_ROWS)}
        for name, values in columns.items():
            table = table.set_column(table.schema.get_field_index(name), name, pa.array(values))
        yield table


def timed(work):
    began = time.perf_counter(), time.process_time()
    return work(), time.perf_counter() - began[0], time.process_time() - began[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=1_000_000)
    size = parser.parse_args().size
    with tempfile.TemporaryDirectory() as folder:
        write_tables(groups(size, np.random.default_rng(1)), path := Path(folder, "results.parquet"), text_ids=False)
        n_peer, _, peer = timed(lambda: sum(1 for _ in islice(read_results(path), PEER_ROWS)))
        peer *= size / n_peer
        print(
            f"{size:,} results in {path.stat().st_size / 1e6:.0f} MB; a Result of each would take {peer:.0f} s of CPU"
        )
        options = PlanOptions(64_000, site=find_site("rubin"))
        for name, work in {
            "rows for the report": lambda: ResultsFile(path).ranking().best,
            "rows for the plan": lambda: ResultsFile(path).followed(),
            "flares planned, with the sky": lambda: make_plan(ResultsFile(path).followed(), options).entries,
        }.items():
            rows, seconds, cpu = timed(work)
            print(f"{len(rows):6,} {name}: {seconds:.1f} s, {cpu:.1f} s of CPU, {peer / cpu:.0f} times as fast")


if __name__ == "__main__":
    main()
