"""Ctrl-C at random moments of `search`, `calibrate` and `inject`. Needs Linux or macOS.

    python benchmarks/interrupts.py FOLDER [--interrupts 200] [--seed 1]

A command is interrupted and started again until it finishes. Every interrupt must end it with status 130, and what it
writes at last must equal an unbroken run's. The tally is kept in FOLDER, so this script can be resumed too.
"""

import argparse
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import pyarrow.parquet as pq

COMMANDS = {
    "search": ["search", "many/curves.parquet", "--out", "{out}/results.parquet"],
    "calibrate": ["calibrate", "some/curves.parquet", "--slides", "2", "--out", "{out}/calibration.json"],
    "inject": ["inject", "few/curves.parquet", "--out", "{out}"],
}
INPUTS = {"many": 600, "some": 110, "few": 24, "one": 1}  # single quasars: a few seconds of work for each command
WHILE_STARTING = 0.25  # the share of the interrupts that fall while libraries and kernels are loaded
WITH_WORKERS_EVERY = 4  # runs; the others search in the process that gets the signal, which is the harder case


def start(folder: Path, words: list[str]) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-m", "broker_plugin", *words], cwd=folder, text=True,
        stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job would ignore it
    )  # fmt: skip


def seconds_to_run(folder: Path, words: list[str]) -> float:
    began, process = time.monotonic(), start(folder, words)
    said = process.communicate()[1]
    if process.returncode:
        raise SystemExit(f"selflens {' '.join(words)} failed: {said}")
    return time.monotonic() - began


def contents(out: Path) -> dict[str, object]:
    """But for the provenance, which holds the command and the date. As text, since NaN does not equal itself."""

    def read(path: Path) -> object:
        if path.suffix == ".json":
            return json.loads(path.read_text(), object_hook=lambda keys: keys | {"provenance": None})
        return pq.read_table(path).to_pydict() if path.suffix == ".parquet" else path.read_bytes()

    return {path.name: repr(read(path)) for path in out.iterdir()}


def interrupt(process: subprocess.Popen[str], out: Path, names: set[str]) -> bool:
    """False if it has already written all of its files. It is held still meanwhile, so that it cannot slip past."""
    os.kill(process.pid, signal.SIGSTOP)
    is_in_time = not all((out / name).exists() for name in names)
    if is_in_time:
        os.killpg(process.pid, signal.SIGINT)  # as a terminal sends it
    os.kill(process.pid, signal.SIGCONT)
    return is_in_time


def broken_run(folder: Path, words: list[str], expected: dict[str, object], delays: list[float]) -> Counter[str]:
    """Interrupts it after each of the delays, or until it finishes, and then lets it finish."""
    tally, out = Counter[str](), folder / "broken"
    shutil.rmtree(out, ignore_errors=True)
    for delay in [*delays, None]:
        process, is_interrupted = start(folder, words), False
        try:
            said = process.communicate(timeout=delay)[1]
        except subprocess.TimeoutExpired:
            is_interrupted = interrupt(process, out, set(expected))
            said = process.communicate()[1]
        if not is_interrupted:
            break
        # A shell also gives 130 for a process that the signal itself has ended.
        is_clean = process.returncode in (130, -signal.SIGINT)
        tally.update(interrupts=1, wrong_status=not is_clean, with_work_saved=any(out.glob("*.partial/0*")))
        if not is_clean:
            print(f"status {process.returncode} after {delay:.3f} s of {' '.join(words)}: {said}")
    if is_wrong := process.returncode != 0 or contents(out) != expected:
        print(f"another result from {' '.join(words)}, with status {process.returncode}: {said}")
    tally.update(runs=1, wrong_results=is_wrong)
    return tally


def trial(folder: Path, n_interrupts: int, seed: int = 1, most_in_a_run: int = 12) -> Counter[str]:
    folder.mkdir(parents=True, exist_ok=True)
    for name, count in INPUTS.items():
        if not (folder / name / "curves.parquet").exists():
            seconds_to_run(folder, f"simulate --singles {count} --years 5 --seed {seed} --out {name}".split())
    seconds_to_run(folder, ["compile"])
    earliest = seconds_to_run(folder, ["--version"])  # before this, only Python itself is starting
    started = seconds_to_run(folder, ["search", "one/curves.parquet"])
    for name in COMMANDS:  # or `inject` would find its work done
        shutil.rmtree(folder / name, ignore_errors=True)
    seconds = {
        name: seconds_to_run(folder, [word.format(out=name) for word in words]) for name, words in COMMANDS.items()
    }
    kept = folder / "tally.json"
    tally = Counter[str](json.loads(kept.read_text()) if kept.exists() else {})
    while (n_left := n_interrupts - tally["interrupts"]) > 0:
        number = tally["runs"]
        name, rng = list(COMMANDS)[number % len(COMMANDS)], random.Random(f"{seed} {number}")
        words = [word.format(out="broken") for word in COMMANDS[name]]
        words += ["--workers", "2"] * (number % WITH_WORKERS_EVERY == WITH_WORKERS_EVERY - 1)
        starting, working = (earliest, started), (0.8 * started, started + (seconds[name] - started) / 5)
        spans = [starting if rng.random() < WHILE_STARTING else working for _ in range(min(n_left, most_in_a_run))]
        delays = [rng.uniform(*span) for span in spans]
        tally.update(broken_run(folder, words, contents(folder / name), delays))
        kept.write_text(json.dumps(tally))
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--interrupts", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    tally = trial(args.folder, args.interrupts, args.seed)
    print(
        f"{tally['interrupts']} interrupts, {tally['with_work_saved']} of them with work saved: "
        f"{tally['wrong_status']} did not end with status 130.\n"
        f"{tally['runs']} runs were resumed to their end: {tally['wrong_results']} differ from an unbroken run."
    )
    sys.exit(bool(tally["wrong_status"] or tally["wrong_results"]))


if __name__ == "__main__":
    main()
