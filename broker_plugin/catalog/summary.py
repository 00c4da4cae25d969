"""What a run found, beside what chance alone would give."""

from collections import Counter
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from broker_plugin.catalog.ranking import false_discovery_rates, merit
from broker_plugin.io.results import from_table
from broker_plugin.io.text import candidate_line, count, printable, watch_line
from broker_plugin.search.result import Result

_N_SHOWN = 10
_CHECK_LEVEL = 0.01


@dataclass
class Summary:
    fap_level: float
    statuses: Counter[str] = field(default_factory=Counter)
    n_dropped_rows: int = 0
    n_with_fap: int = 0
    n_candidates: int = 0
    n_watched: int = 0
    n_vetoed: int = 0
    n_under_check_level: int = 0
    n_bad_files: int = 0
    best: list[Result] = field(default_factory=list)
    watched: list[Result] = field(default_factory=list)
    candidates_faps: list[float] = field(default_factory=list)
    first_error: str = ""

    def add(self, table: pa.Table) -> pa.Table:
        self.statuses.update(table["status"].to_pylist())
        self.n_dropped_rows += _sum(table["n_dropped"])
        self.n_with_fap += len(table) - table["fap"].null_count
        self.n_candidates += _sum(table["is_candidate"])
        self.n_vetoed += _sum(pc.and_not(pc.less(table["fap"], self.fap_level), table["is_candidate"]))
        self.n_under_check_level += _sum(pc.less(table["fap"], _CHECK_LEVEL))
        found, watched = (from_table(table.filter(table[flag])) for flag in ("is_candidate", "is_watch"))
        self.n_watched += len(watched)
        self.candidates_faps += [result.fap for result in found if result.fap is not None]
        self.best = sorted(self.best + found, key=merit)[:_N_SHOWN]
        self.watched = sorted(self.watched + watched, key=merit)[:_N_SHOWN]
        if self.statuses["error"] and not self.first_error:
            failed = from_table(table.filter(pc.equal(table["status"], "error")))[0]
            self.first_error = " ".join(failed.notes) or str(failed.object_id)
        return table

    @property
    def expected_by_chance(self) -> float | None:
        """The number of single quasars expected under the level. The vetoes can only lower it."""
        return None if self.statuses["ok"] and not self.n_with_fap else self.n_with_fap * self.fap_level

    def fdr(self) -> dict[float | None, float]:
        """The false-discovery rate at each candidate's fap."""
        return false_discovery_rates(self.candidates_faps, self.n_with_fap)

    def __str__(self) -> str:
        rates = self.fdr()
        lines = [self.totals(), *(candidate_line(result, rates.get(result.fap)) for result in self.best)]
        if self.n_watched:
            lines += [f"{self.n_watched:,} on the watch list, whose flares could be a binary's:"]
        return "\n".join(lines + [watch_line(result) for result in self.watched])

    def totals(self) -> str:
        counts = [f"{self.statuses['ok']:,} searched"]
        counts += [f"{n:,} {status}" for status, n in sorted(self.statuses.items()) if status != "ok" and n]
        lines = [f"{count(self.statuses.total(), 'object')}: {', '.join(counts)}"]
        if self.n_dropped_rows:
            lines[0] += f"; {count(self.n_dropped_rows, 'bad or repeated row')} dropped"
        if self.n_bad_files:
            lines[0] += f"; {count(self.n_bad_files, 'file')} skipped"
        if self.first_error:
            lines.append(f"first error: {printable(self.first_error)}")
        return "\n".join(lines + self._against_chance())

    def _against_chance(self) -> list[str]:
        found = count(self.n_candidates, "candidate")
        if (expected := self.expected_by_chance) is None:
            return [f"{found}; this method gives no false-alarm probability, so the number due to chance is unknown"]
        vetoed = f", and {self.n_vetoed:,} more vetoed" if self.n_vetoed else ""
        chance = f"{expected:.2g}" if expected < 10 else f"{expected:,.0f}"
        lines = [f"{found} with fap under {self.fap_level:g}{vetoed}; chance alone would give up to {chance}"]
        if (expected := self.n_with_fap * _CHECK_LEVEL) >= 5:
            lines.append(
                f"{self.n_under_check_level:,} under {_CHECK_LEVEL:g}, where chance would give {expected:,.0f}"
            )
        return lines


def _sum(column: pa.ChunkedArray) -> int:
    return pc.sum(column).as_py() or 0
