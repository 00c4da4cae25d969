"""`selflens inject`: what share of binaries would the search find in your light curves, and so how rare are they?"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from broker_plugin.cli.read_options import read_options
from broker_plugin.cli.run_options import add_run_options, run_options
from broker_plugin.cli.search import stopping_gently
from broker_plugin.cli.search_options import search_settings
from broker_plugin.csv_files import write_frame
from broker_plugin.errors import InputError
from broker_plugin.io.text import show

FORMAT_VERSION = 1
_FILES = "injections.parquet", "completeness.csv", "completeness.png", "share.json"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("selflens-inject"), metavar="DIR", help="default %(default)s")
    parser.add_argument("--injections", type=int, default=1, metavar="N", help="into each object; default 1")
    parser.add_argument("--results", metavar="FILE", help="count the candidates of this search, which CURVES samples")
    parser.add_argument("--candidates", type=int, metavar="N", help="how many are left after your own vetting")
    parser.add_argument("--accretion", action=argparse.BooleanOptionalAction, help="default: half of them have it")
    add_run_options(parser)


def run(args: argparse.Namespace) -> None:
    options, settings = read_options(args), search_settings(args)
    if args.injections < 1 or (args.candidates or 0) < 0:
        raise InputError("give --injections 1 or more, and --candidates 0 or more")
    import pandas as pd

    from broker_plugin.catalog.completeness import completeness_table, share_of_quasars
    from broker_plugin.catalog.experiment import experiment_fields, run_experiment
    from broker_plugin.catalog.inject import Injections
    from broker_plugin.io.atomic import refuse_overwrite, replacing
    from broker_plugin.report.completeness import completeness_figure
    from broker_plugin.report.style import house_style
    from broker_plugin.search.chance import load_calibration, search_record

    paths = trials_path, table_path, plot_path, share_path = [args.out / name for name in _FILES]
    for path in paths:
        refuse_overwrite(path, [*args.inputs, args.results or "", options.objects or ""])
    counts = _counts(args.results) if args.results else None
    experiment = Injections(**experiment_fields(settings, args.injections, args.seed), accretion=args.accretion)
    with stopping_gently(), run_experiment(args.inputs, trials_path, options, experiment, **run_options(args)) as done:
        injections = pd.DataFrame([trial for each in done.used for trial in each["trials"]])
        if injections.empty:
            raise InputError(f"{done}. None can take a binary: give quasars with total flux that are no candidates")
        n_searched, n_candidates = counts or (len(done.used), sum(each["is_candidate"] for each in done.used))
        n_candidates = n_candidates if args.candidates is None else args.candidates
        table = completeness_table(injections, experiment.periods_days)
        share = share_of_quasars(injections, n_searched, n_candidates, settings.fap_level)
        about = {"format_version": FORMAT_VERSION, "periods_days": experiment.periods_days, **search_record(settings)}
        about |= {"accretion": args.accretion, "seed": args.seed}
        about |= {"fap_level": settings.fap_level, "calibration": load_calibration(settings.calibration).name}
        with replacing(trials_path) as temporary:
            injections.to_parquet(temporary, index=False)
        with replacing(table_path) as temporary:
            write_frame(temporary, table, digits=4)
        with replacing(plot_path) as temporary, house_style():
            completeness_figure(table).savefig(temporary, format="png", dpi=110)
        with replacing(share_path) as temporary:
            temporary.write_text(json.dumps(asdict(share) | about, indent=1) + "\n", encoding="utf-8")
    shown = table[["quantity", "low", "high", "injected", "found", "completeness", "aligned"]]
    listing = shown.to_string(index=False, float_format="{:.4g}".format, na_rep="")
    show(f"{done}\n{listing}\n{share}\nthe tables and the plot: {args.out}")


def _counts(results: str) -> tuple[int, int]:
    """How many objects a run searched, and how many are candidates."""
    from broker_plugin.io.results import read_results

    n_searched = n_candidates = 0
    for result in read_results(results):
        n_searched, n_candidates = n_searched + (result.status == "ok"), n_candidates + result.is_candidate
    if not n_searched:
        raise InputError(f"{results}: no object in it was searched; give the results of the whole survey")
    return n_searched, n_candidates
