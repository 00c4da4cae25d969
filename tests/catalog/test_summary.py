import pytest
from catalog.mocks import quasars, saved
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import false_discovery_control

from broker_plugin.catalog.ranking import MOST_ROWS, false_discovery_rates, rank
from broker_plugin.catalog.summary import Summary
from broker_plugin.cli.main import main
from broker_plugin.io.results import to_table
from broker_plugin.report.summary import ranking_text
from broker_plugin.search.result import Result


def summary_of(*groups):
    summary = Summary(fap_level=1e-3)
    for results in groups:
        summary.add(to_table(results))
    return summary


def test_candidates_are_counted_ranked_and_set_beside_chance():
    quiet = [Result(object_id=k, status="ok", fap=(k + 2) / 1000) for k in range(997)]
    loud = [
        Result(object_id=2000, status="ok", fap=1e-4, is_candidate=True, period_days=100.0),
        Result(object_id=2001, status="ok", fap=1e-9, vetoes=("one flare",)),
        Result(object_id=2002, status="ok", fap=1e-7, is_candidate=True),
        Result(object_id=2003, status="too_few_epochs", n_dropped=3),
    ]
    assert str(summary_of(loud[:1], quiet, loud[1:])).splitlines() == [
        "1,001 objects: 1,000 searched, 1 too_few_epochs; 3 bad or repeated rows dropped",
        "2 candidates with fap under 0.001, and 1 more vetoed; chance alone would give up to 1",
        "11 under 0.01, where chance would give 10",
        "  2002: fap 1e-07, false-discovery rate 0.0001",
        "  2000: fap 0.0001, false-discovery rate 0.05, period 100.00 days",
    ]


def test_a_method_with_no_false_alarm_probability_claims_none():
    summary = summary_of([Result(object_id=1, status="ok", is_candidate=True, period_days=365.0, method="paper")])
    assert summary.expected_by_chance is None
    assert str(summary).endswith("the number due to chance is unknown\n  1: period 365.00 days")


@given(st.lists(st.sampled_from([0, 1e-9, 1e-4]) | st.floats(0, 0.1), min_size=1), st.integers(0, 3000))
def test_false_discovery_rates_are_scipys(faps, n_others):
    rates = false_discovery_rates(faps, len(faps) + n_others)
    assert [rates[fap] for fap in faps] == pytest.approx(false_discovery_control(faps + [1] * n_others)[: len(faps)])


WATCHED = [
    Result(object_id=1, status="ok", fap=1e-9, is_watch=True, watch_score=4.0, strongest_flare_mjd=61000.2),
    Result(
        object_id=2, status="ok", fap=0.5, is_watch=True, watch_score=9.0, watch_reason="two\nflares",
        watch_periods_days=(300.0, 150.0), watch_next_flares_mjd=(61300.0, 61150.0),
    ),
]  # fmt: skip


def test_the_watch_list_is_ranked_by_its_own_score():
    lines = [
        "  2: watch score 9.0, first flare after the data 2026-09-17 (MJD 61300.0) "
        "if the period is 300.0 days; 'two\\nflares'",
        "  1: watch score 4.0, flared 2025-11-21 (MJD 61000.2)",
    ]
    assert str(summary_of(WATCHED[:1], WATCHED[1:])).splitlines()[-2:] == lines
    assert ranking_text(rank(WATCHED)).splitlines()[-2:] == lines


def test_a_flood_of_candidates_does_not_push_out_the_watch_list():
    flood = [Result(object_id=-k, status="ok", fap=k * 1e-9, is_candidate=True) for k in range(3 * MOST_ROWS)]
    ranking = rank(WATCHED + flood[::-1])
    assert ranking.best == flood[:MOST_ROWS] + WATCHED[::-1]
    assert (ranking.n_candidates, ranking.n_watched) == (len(flood), 2)


@pytest.mark.parametrize(("ids", "words"), [((2, 1, 3), "1     1       candidate"), ((1,), "Flare forecast for 20")])
def test_with_no_output_file_the_answer_is_printed(tmp_path, monkeypatch, capsys, ids, words):
    curves = saved(tmp_path, quasars(*ids))
    monkeypatch.chdir(tmp_path)
    assert main(["search", curves.name]) == 0
    out = capsys.readouterr().out
    assert words in out and "(MJD 6" in out
    assert list(tmp_path.iterdir()) == [curves]
