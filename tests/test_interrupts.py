import runpy
from pathlib import Path

import pytest

TRIAL = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks/interrupts.py"))["trial"]


@pytest.mark.slow
def test_search_calibrate_and_inject_end_with_130_and_resume_to_the_same_files(tmp_path):
    tally = TRIAL(tmp_path, n_interrupts=8, most_in_a_run=2)
    assert (tally["interrupts"], tally["wrong_status"], tally["wrong_results"]) == (8, 0, 0) and tally["runs"] >= 4
