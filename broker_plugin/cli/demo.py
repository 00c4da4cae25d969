"""`selflens demo`: the whole product on a mock ten-year stream, checked against the truth."""

import argparse
import tempfile
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from broker_plugin.cli.simulate import FILE_NAMES, replacing_truth
from broker_plugin.csv_files import write_frame

if TYPE_CHECKING:
    from broker_plugin.search.result import Result
    from broker_plugin.simulate.truth import Truth

N_RANDOM_BINARIES, N_SINGLES = 2, 12
MAGNITUDE = 20.0  # bright enough to alert on most visits
MIN_LENSING_SNR, MIN_FLARES_SEEN = 30, 5
_NAMED_TRAITS = "flare", "outliers", "several_flares", "blazar"  # those that a reader would take for lensing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("selflens-demo"), metavar="DIR", help="default selflens-demo")
    parser.add_argument("--seed", type=int, default=1, help="another seed draws other quasars; default 1")


def run(args: argparse.Namespace) -> None:
    print(
        f"Simulating ten years of Rubin alerts from {1 + N_RANDOM_BINARIES + N_SINGLES} quasars of {MAGNITUDE:g} mag: "
        f"{N_SINGLES} single ones, the binary of Park et al. as relativity has it,\nand {N_RANDOM_BINARIES} random "
        f"binaries drawn to be detectable "
        f"(ideal SNR of {MIN_LENSING_SNR} or more, flares seen in {MIN_FLARES_SEEN} or more orbits).",
        flush=True,
    )
    from broker_plugin.report.page import check_folder
    from broker_plugin.report.sources import report_store
    from broker_plugin.search.settings import Settings
    from broker_plugin.store.store import Store

    check_folder(args.out)
    truths = _simulate(args.seed, args.out)
    with tempfile.TemporaryDirectory(prefix="selflens-demo-") as folder:  # so that every run starts from nothing
        _replay(args.out / FILE_NAMES["avro"], Path(folder))
        with Store(folder) as store:
            results = [store.result(truth.object_id) for truth in truths]
            page = report_store(args.out, store, Settings(), top=len(store.candidates()))
    print(comparison(truths, results))
    print(f"\nOpen {page} for the plots of each candidate; the images are in {args.out / 'figures'}.")


def _simulate(seed: int, folder: Path) -> list["Truth"]:
    from tqdm import tqdm

    from broker_plugin.io.atomic import replacing
    from broker_plugin.simulate.options import Options
    from broker_plugin.simulate.packets import packets, write_container
    from broker_plugin.simulate.sample import Census, sample
    from broker_plugin.simulate.tables import truth_table

    census = Census(
        fiducial=1,
        binaries=N_RANDOM_BINARIES,
        singles=N_SINGLES,
        min_lensing_snr=MIN_LENSING_SNR,
        min_flares_seen=MIN_FLARES_SEEN,
    )
    mocks = list(sample(seed, census, Options(magnitude=MAGNITUDE, relativistic=True), "ugrizy"))
    with replacing_truth(folder, "avro") as truth, replacing(folder / FILE_NAMES["avro"]) as alerts:
        write_container(alerts, tqdm(packets(mocks), "alerting", unit=" alerts", disable=None))
        write_frame(truth, truth_table(mocks))
    return [mock.truth for mock in mocks]


def _replay(alerts: Path, store_folder: Path) -> None:
    from broker_plugin.cli.bars import Bars
    from broker_plugin.stream.replay import replay

    print("Replaying them.", flush=True)
    with closing(Bars()) as bars:
        replay([alerts], store_folder, progress=bars.update)


def comparison(truths: list["Truth"], results: list["Result | None"]) -> str:
    """What was found beside what is true, binaries first, and a tally."""
    from broker_plugin.io.text import date_text
    from broker_plugin.report.words import verdict, with_error

    table = [("object", "truly", "verdict", "FAP", "true period", "found (days)", "true next flare", "predicted")]
    pairs = sorted(zip(truths, results, strict=True), key=lambda pair: pair[0].binary is None)
    for truth, result in pairs:
        found = result if result and result.is_candidate else None
        table.append((
            str(truth.object_id),
            truth.kind + "".join(f" +{trait}" for trait in truth.traits if trait in _NAMED_TRAITS),
            verdict(result) if result else "no alerts",
            f"{result.fap:.1g}" if result and result.fap is not None else "",
            f"{truth.period_days:.2f}" if truth.period_days else "",
            with_error(found.period_days, found.period_err_days) if found and found.period_days else "",
            date_text(truth.next_flare_mjd) if truth.next_flare_mjd else "",
            date_text(found.next_flare_mjd) if found and found.next_flare_mjd else "",
        ))  # fmt: skip
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]

    flagged = [(truth, result) for truth, result in pairs if result and result.is_candidate]
    errors = [(r.period_days or 0) / t.period_days - 1 for t, r in flagged if t.period_days]
    n_binaries = sum(truth.binary is not None for truth in truths)
    tally = (
        f"Found {len(errors)} of {n_binaries} binaries, {sum(abs(error) < 0.01 for error in errors)} with the period "
        f"right to 1%. Flagged {len(flagged) - len(errors)} of {len(truths) - n_binaries} single quasars."
    )
    return "\n".join(["", *lines, "", tally])
