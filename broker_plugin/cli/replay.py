"""`selflens replay`: recorded alerts through the filter."""

import argparse
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from broker_plugin.cli.search_options import add_search_options
from broker_plugin.cli.stream_options import add_alert_options, load_config
from broker_plugin.errors import InputError
from broker_plugin.io.text import candidate_line, count, show, watch_line

if TYPE_CHECKING:
    from broker_plugin.stream.ops.config import Config

_N_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE_OR_DIR", help="with none, run the searches that are pending")
    parser.add_argument("--store", metavar="DIR", help="where photometry is kept; made if need be")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE.avro", help="all of the store's candidate alerts"
    )
    parser.add_argument("--watch-out", type=Path, metavar="FILE.avro", help="also make watch alerts, and write them")
    parser.add_argument("--report", type=Path, metavar="DIR", help="also make a page of plots")
    parser.add_argument("--as-live", action="store_true", help="search whenever stream would, not only at the end")
    parser.add_argument("--set-aside", action="store_true", help="read the packets that were set aside again")
    parser.add_argument("--workers", type=int, metavar="N", help="search processes; default 1")
    parser.add_argument("--config", metavar="FILE.toml", help="the settings of the stream that shares this store")
    add_alert_options(parser)
    add_search_options(parser)


def run(args: argparse.Namespace) -> None:
    config = load_config(args, required=("store",))
    from broker_plugin.cli.bars import Bars
    from broker_plugin.io.alerts.files import alert_files
    from broker_plugin.io.atomic import replacing
    from broker_plugin.store.store import Store
    from broker_plugin.stream.candidate_schema import write_messages
    from broker_plugin.stream.quasars import Quasars
    from broker_plugin.stream.replay import replay

    outs = [args.out, *([args.watch_out] if args.watch_out else [])]
    _check_outputs(outs, args, config)
    files = alert_files(args.files, skip=[Path(config.store), *outs, *([args.report] if args.report else [])])
    if args.files and not files:
        raise InputError(f"{args.files[0]}: there are no files in it; give alert files, or a folder of them")
    if not files:
        Store(config.store, read_only=True).close()  # with nothing to read, a missing store is a mistake
    quasars = Quasars(config.quasars, config.match_radius_arcsec) if config.quasars else None
    with ExitStack() as stack:
        temporaries = [stack.enter_context(replacing(out)) for out in outs]
        bars = stack.enter_context(closing(Bars()))
        for line in quasars.remarks if quasars else ():
            bars.warn(line)
        done = replay(
            files, config.store, config.search, bars.update, bars.warn, quasars=quasars,
            registry_url=config.schema_registry, as_live=args.as_live, retry_set_aside=args.set_aside,
            workers=config.workers or 1, watch_alerts=bool(args.watch_out or config.watch_topic),
        )  # fmt: skip
        if done.counts["bad_files"] and not done.counts["alerts"]:
            where = args.files[0] if len(args.files) == 1 else f"{args.files[0]} and the other inputs"
            raise InputError(f"{where}: no alert could be read, for the reasons above; give files of alerts")
        for temporary, messages in zip(temporaries, (done.messages, done.watch_messages), strict=False):
            with temporary.open("wb") as file:
                write_messages(file, messages)
    _summarise(done.counts, config.search.fap_level)
    held, told = count(len(done.candidates), "candidate"), count(len(done.messages), "candidate alert")
    print(f"The store has {held}; wrote its {told} to {args.out}.")
    for result in done.candidates[:_N_SHOWN]:
        show(candidate_line(result))
    if args.watch_out:
        told = count(len(done.watch_messages), "watch alert")
        print(f"It watches {count(len(done.watched), 'object')}; wrote its {told} to {args.watch_out}.")
    elif done.watched:
        print(f"It watches {count(len(done.watched), 'object')}; give --watch-out for their alerts.")
    for result in done.watched[:_N_SHOWN]:
        show(watch_line(result))
    if args.report:
        from broker_plugin.report.sources import report_store

        with Store(config.store, read_only=True) as store:
            print(f"The report is {report_store(args.report, store, config.search)}.")


def _check_outputs(outs: list[Path], args: argparse.Namespace, config: "Config") -> None:
    from broker_plugin.io.atomic import refuse_overwrite
    from broker_plugin.stream.candidate_schema import read_messages

    if len({out.resolve() for out in outs}) < len(outs):
        raise InputError(f"{args.out}: is both --out and --watch-out; give two names")
    for out in outs:
        if out.suffix.lower() in (".csv", ".parquet", ".pq"):
            raise InputError(f"{out}: candidate alerts are written as Avro; end the name with .avro")
        refuse_overwrite(out, [*args.files, config.quasars, args.config or "", *Path(config.store).glob("store.*")])
        if out.is_file() and any(Path(path).resolve() in out.resolve().parents for path in args.files):
            try:  # in an input folder, only an earlier output may be replaced
                with out.open("rb") as file:
                    read_messages(file)
            except InputError:
                raise InputError(f"{out}: is also an input; give the output another name") from None
    if args.report:
        from broker_plugin.report.page import check_folder

        check_folder(args.report)


def _summarise(counts: Counter[str], fap_level: float) -> None:
    asides = {
        "asteroids": "asteroids",
        "not_in_catalogue": "not in the catalogue",
        "bad_rows": "rows with no usable time",
        "recovered": "recovered from those set aside",
        "still_set_aside": "still set aside",
    }
    detail = ", ".join(f"{counts[name]} {words}" for name, words in asides.items() if counts[name])
    alerts = count(counts["alerts"], "alert") + f" ({detail})" * bool(detail)
    print(f"Read {alerts}: {count(counts['epochs'], 'new epoch')}.")
    if counts["bad_files"]:
        print(f"Set aside {count(counts['bad_packets'], 'fault')} in {count(counts['bad_files'], 'file')}.")
    n_looks, n_failed = counts["looks"], counts["failed_searches"]
    done = [f"Searched {count(n_looks, 'light curve')}"]
    if n_unfit := counts["searches"] - n_looks - n_failed:
        done.append(f"found {n_unfit:,} too short or constant")
    if n_failed:
        done.append(f"failed on {n_failed:,} (the next run tries again)")
    print(f"{', '.join(done)}; chance alone would give at most {n_looks * fap_level:.2g} candidates.")
