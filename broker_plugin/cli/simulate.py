"""`selflens simulate`: mock light curves or alerts, with a table of the truth."""

import argparse
import filecmp
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from broker_plugin.cli.stream_options import add_kafka_options, load_config
from broker_plugin.csv_files import CsvWriter
from broker_plugin.errors import InputError

if TYPE_CHECKING:
    from broker_plugin.simulate.draw import Mock
    from broker_plugin.simulate.options import Options

FILE_NAMES = {"parquet": "curves.parquet", "csv": "curves.csv", "avro": "alerts.avro", "wire": "alerts.wire"}
SINGLE_KINDS = (
    "single", "drw", "oscillator", "smooth", "outliers", "flare", "seasonal",
    "heavy_tails", "bad_nights", "host", "step", "fields", "long_nights", "several_flares", "blazar",
)  # fmt: skip
MAX_ALERTING_OBJECTS = 20_000  # their alerts are merged in time order, so all are in memory at once
_OPSIM_FIELDS = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the data and truth.csv")
    parser.add_argument(
        "--format", choices=[*FILE_NAMES, "kafka"], help="a table (parquet, the default, or csv) or alerts (the rest)"
    )
    parser.add_argument("--stamps", action="store_true", help="put image stamps in the alerts")
    parser.add_argument("--seed", type=int, default=1, help="default 1")

    what = parser.add_argument_group("what to draw (with no counts: 100 singles and 10 binaries)")
    what.add_argument("--singles", type=int, metavar="N", help="quasars with one black hole")
    what.add_argument("--binaries", type=int, metavar="N", help="self-lensing binaries; most are too faint to find")
    what.add_argument("--unlensed", type=int, metavar="N", help="binaries that are too far from edge-on to lens")
    what.add_argument("--fiducial", type=int, metavar="N", help="the paper's binary: 20 mag, in r unless --bands")
    what.add_argument("--stars", type=int, metavar="N", help="RR Lyrae, eclipsing binaries, Miras and dwarf novae")
    what.add_argument(
        "--single-kind",
        default="single",
        choices=SINGLE_KINDS,
        help="the singles' noise; the default, single, is a mix",
    )
    what.add_argument("--magnitude", type=float, metavar="R", help="default: from the number counts")
    what.add_argument("--population", default="bundled", metavar="FILE", help="a TOML file; default the bundled one")
    what.add_argument("--detectable", action="store_true", help="short for --min-lensing-snr 10 --min-flares-seen 3")
    what.add_argument("--oversample", action="store_true", help="favour what a search notices; see `weight`")
    what.add_argument("--min-lensing-snr", type=float, default=0, metavar="SNR", help="keep only binaries this loud")
    what.add_argument("--min-flares-seen", type=int, default=0, metavar="N", help="... and seen in this many orbits")
    what.add_argument(
        "--accretion", action=argparse.BooleanOptionalAction, help="binlite's; default: half have uneven pulses"
    )
    what.add_argument("--mass-ratio", type=float, metavar="Q", help="0.01 to 1; default 0.1 to 1")
    what.add_argument(
        "--finite-source", action=argparse.BooleanOptionalAction, help="thin disks, or points; default thin or round"
    )
    what.add_argument(
        "--relativistic", action=argparse.BooleanOptionalAction, help="default: all but the paper's binary precess"
    )
    what.add_argument("--swap-accretion", action="store_true", help="exchange the two holes' accretion rates")

    survey = parser.add_argument_group("the survey")
    survey.add_argument("--survey", choices=("rubin", "ztf"), default="rubin", help="ztf: gri, and only detections")
    survey.add_argument("--no-dirt", dest="dirt", action="store_false", help="no bad nights, hosts, steps or blazars")
    survey.add_argument("--conditions", action="store_true", help="add each visit's depth and seeing to a table")
    fields = survey.add_mutually_exclusive_group()
    fields.add_argument("--field", action="append", metavar="NAME", help="a bundled field; default any of them")
    fields.add_argument("--opsim", type=Path, metavar="FILE.db", help="take the visits from an OpSim run")
    survey.add_argument("--position", type=float, nargs=2, metavar=("RA", "DEC"), help="one place in that run")
    survey.add_argument("--bands", metavar="LETTERS", help="default ugrizy")
    survey.add_argument("--years", type=float, help="only the first years")
    add_kafka_options(parser)


def run(args: argparse.Namespace) -> None:
    from tqdm import tqdm

    from broker_plugin.simulate.sample import DETECTABLE_FLARES, DETECTABLE_SNR, Census, sample

    wants_kafka = any(getattr(args, name) for name in ("config", "bootstrap_servers", "topic"))
    form = args.format or ("kafka" if wants_kafka else "parquet")
    counts = {name: getattr(args, name) for name in ("fiducial", "binaries", "unlensed", "singles", "stars")}
    given = {name: n for name, n in counts.items() if n is not None}
    # A newcomer's first mock should hold something to find. A short or narrow survey may have no such binary.
    is_whole_survey = not (args.years or args.bands or args.magnitude or args.opsim or args.survey == "ztf")
    detectable = args.detectable or (is_whole_survey and not given and not args.oversample)
    census = Census(
        **(given or {"singles": 100, "binaries": 10}),
        single_kind=args.single_kind,
        min_lensing_snr=args.min_lensing_snr or detectable * DETECTABLE_SNR,
        min_flares_seen=args.min_flares_seen or detectable * DETECTABLE_FLARES,
    )
    is_table = form in ("parquet", "csv")
    if wants_kafka and form != "kafka":
        raise InputError(f"--format {form} writes a file: drop it, or drop the Kafka options")
    if args.stamps and is_table:
        raise InputError("only alerts have stamps: add --format avro, or drop --stamps")
    if (args.survey == "ztf" or args.conditions) and not is_table:
        raise InputError("--survey ztf and --conditions are for tables: add --format parquet, or drop them")
    if not census.total:
        raise InputError("nothing to draw: give --singles, --binaries, --fiducial or --stars above 0")
    if census.total > MAX_ALERTING_OBJECTS and not is_table:
        raise InputError(
            f"{census.total} objects, over the limit of {MAX_ALERTING_OBJECTS} for alerts: use several seeds"
        )

    mocks = sample(args.seed, census, _options(args), fiducial_bands=args.bands or "r")
    with replacing_truth(args.out, form) as temporary, CsvWriter(temporary) as truth:
        drawn = _noting_truth(tqdm(mocks, "drawing", census.total, unit=" objects", disable=None), truth)
        done = _deliver(drawn, form, args)
    print(f"{census.total} objects: {done}; the truth is in {args.out / 'truth.csv'}")


@contextmanager
def replacing_truth(folder: Path, form: str) -> Iterator[Path]:
    """The truth table to write beside data of this form. It spares real data, and names mocks that it orphans."""
    from broker_plugin.io.atomic import replacing

    truth = folder / "truth.csv"
    there = {kind: folder / name for kind, name in FILE_NAMES.items() if (folder / name).exists()}
    had_truth = truth.exists()
    if there and not had_truth:  # in any form: once a truth.csv lay beside it, the next run would take it for a mock
        data = next(iter(there.values()))
        raise InputError(f"{data} has no truth.csv beside it, so it may be real data: give another --out")
    with replacing(truth) as temporary:
        yield temporary
        is_changed = had_truth and not filecmp.cmp(truth, temporary, shallow=False)
    for kind, path in there.items():
        if is_changed and kind != form:
            print(f"selflens: {path} is from an earlier run, and {truth} no longer describes it", file=sys.stderr)


def _options(args: argparse.Namespace) -> "Options":
    from broker_plugin.bands import LSST_BANDS
    from broker_plugin.simulate.opsim import OpSim
    from broker_plugin.simulate.options import Options

    field = args.field
    if args.opsim:
        survey = OpSim(args.opsim)
        field = [survey.field(*args.position)] if args.position else survey.random_fields(_OPSIM_FIELDS, args.seed)
    elif args.position:
        raise InputError("--position is a place in an OpSim run: add --opsim FILE.db, or use --field")
    names = "years", "magnitude", "accretion", "mass_ratio", "finite_source", "swap_accretion", "relativistic"
    chosen = {
        name: getattr(args, name) for name in (*names, "survey", "dirt", "conditions", "population", "oversample")
    }
    return Options(field=field, bands=args.bands or LSST_BANDS, **chosen)


def _noting_truth(mocks: Iterable["Mock"], writer: CsvWriter) -> Iterator["Mock"]:
    for number, mock in enumerate(mocks):
        row = mock.truth.row()
        writer.write_rows([row.values()] if number else [row, row.values()])
        yield mock


def _deliver(mocks: Iterable["Mock"], form: str, args: argparse.Namespace) -> str:
    from tqdm import tqdm

    from broker_plugin.io.atomic import replacing
    from broker_plugin.simulate.packets import packets, write_container, write_wire

    if form == "kafka":
        from broker_plugin.stream.kafka.clients import publish

        config = load_config(args, required=("bootstrap_servers", "topic"))
        alerts = tqdm(packets(mocks, args.stamps), "publishing", unit=" alerts", disable=None)
        sent = publish(((str(alert.object_id), alert.wire()) for alert in alerts), config.topic, config)
        return f"published {sent} alerts to {config.topic}"
    path = args.out / FILE_NAMES[form]
    with replacing(path) as temporary:
        if form in ("parquet", "csv"):
            from broker_plugin.simulate.tables import write_curves

            write_curves(temporary, mocks, as_csv=form == "csv", conditions=args.conditions)
            return f"wrote {path}"
        alerts = tqdm(packets(mocks, args.stamps), "writing", unit=" alerts", disable=None)
        return f"wrote {(write_container if form == 'avro' else write_wire)(temporary, alerts)} alerts to {path}"
