"""How hard Steps 1-3 try. Most promoted objects are single quasars, and a quick look shows it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    seeds: int  # rival periods carried into the steps
    shapes: int  # of the bank, at each seed
    starts: int  # climbers from each seed
    steps: int  # of each climb
    rivals: tuple[int, ...]  # for each round of Step 3, the periods whose orbits are swept
    mirrored: int = 0  # seeds that are also tried from the flares they leave out
    roam: bool = False  # stray further from the seeds, and give up on no climber


QUICK = Effort(seeds=4, shapes=128, starts=2, steps=6, rivals=())
MODERATE = Effort(seeds=5, shapes=256, starts=5, steps=10, rivals=(2,), mirrored=1)
FULL = Effort(seeds=6, shapes=256, starts=7, steps=12, rivals=(3, 1), mirrored=1)
STUBBORN = Effort(seeds=8, shapes=2048, starts=16, steps=14, rivals=(5, 1), mirrored=3, roam=True)
