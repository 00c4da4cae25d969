"""How much work Steps 1-3 do for one object, and the bank's shapes that they work through."""

from dataclasses import dataclass

from broker_plugin.lightcurve import Floats

BUDGET_POINTS = 8000  # ten years of a deep-drilling field are 5,000 points; past this, the work stops growing
SHAPES_A_GROUP = 192  # measured: twice as many find no more binaries, since the optimiser makes up for the rest
_STARTS_A_GROUP = 3  # measured, likewise
_EXHAUSTIVE_FACTOR = 4  # guessed: an exhaustive search then still takes seconds


@dataclass(eq=False)
class Effort:
    shapes: Floats
    points: int  # of the light curve
    exhaustive: bool = False
    _used: int = 0

    @property
    def is_cut_short(self) -> bool:
        return self.points > BUDGET_POINTS

    @property
    def starts(self) -> int:
        return _STARTS_A_GROUP * (1 + self.exhaustive)

    def scaled(self, usual: int) -> int:
        """A count of things to try, in proportion to what this object can afford."""
        return max(round(usual * min(BUDGET_POINTS / self.points, 1) * _EXHAUSTIVE_FACTOR**self.exhaustive), 1)

    def next_shapes(self, groups: int = 1) -> Floats:
        """Each call gives the next part of the bank, so that trying a group again tries something new."""
        count = min(self.scaled(groups * SHAPES_A_GROUP), len(self.shapes))
        start = self._used if self._used + count <= len(self.shapes) else 0
        self._used = start + count
        return self.shapes[start : self._used]
