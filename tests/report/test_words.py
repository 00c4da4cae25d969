import pytest
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

from broker_plugin.catalog.ranking import FEWEST_ROWS, MOST_ROWS, rank
from broker_plugin.io.text import date_text
from broker_plugin.report.summary import result_html, result_text
from broker_plugin.report.words import rounded, with_error
from broker_plugin.search.result import STATUSES, Result

TRAIN = {
    "object_id": 2**60 + 1,
    "status": "ok",
    "period_days": 200.0,
    "period_err_days": 0.5,
    "inclination_deg": 88.0,
    "flares_seen": 4,
    "next_flare_mjd": 61000.25,
    "coming_flares_mjd": (61000.25, 61200.25),
    "coming_flares_err_days": (0.4, 2.5),
}


@given(st.integers(41_400, 61_000))
def test_dates_are_astropys(mjd):
    assert date_text(mjd + 0.51) == Time(mjd + 0.51, format="mjd", scale="tai").iso[:10]


def test_times_from_another_zero_get_no_date():
    assert date_text(-412.04) == "day -412.0"


@pytest.mark.parametrize(
    ("error", "text"), [(0.0037, "365.2512 ± 0.0037"), (2.34, "365.3 ± 2.3"), (140, "365 ± 140"), (None, "365.25")]
)
def test_a_value_is_rounded_to_its_error(error, text):
    assert with_error(365.25123, error) == text


def test_a_candidate_gives_its_coming_flares_as_dates_with_errors():
    text = result_text(Result(**TRAIN, is_candidate=True, fap=1e-8))
    assert text.startswith("1152921504606846977: candidate")
    assert "2025-11-21 06:00 (MJD 61000.25 ± 0.40)" in text
    assert "2026-06-09 (MJD 61200.2 ± 2.5)" in text


def test_only_a_candidate_is_given_dates_and_chance_gets_no_orbit():
    vetoed = result_text(Result(**TRAIN, fap=1e-8, vetoes=("the flares are not symmetric",)))
    assert "not symmetric" in vetoed and "Inclination" in vetoed and "Flare forecast" not in vetoed
    chance = result_text(Result(**TRAIN, fap=0.4))
    assert "40% of single quasars" in chance and "Inclination" not in chance and "Flare forecast" not in chance


@pytest.mark.parametrize("status", STATUSES)
def test_a_bare_result_prints_and_its_text_stays_text(status):
    result = Result(object_id="<script>", status=status, notes=("<img src=x>",), vetoes=("<i>",))
    assert "None" not in result_text(result)
    html = result_html(result)
    assert "&lt;script&gt;" in html
    assert not any(tag in html for tag in ("<script", "<img", "<i>"))


@pytest.mark.parametrize("n_candidates", [3, 150, MOST_ROWS + 1])
def test_candidates_rank_first_and_every_object_is_counted(n_candidates):
    results = [Result(object_id=-1, status="constant"), Result(object_id=-2, status="ok", fap=1e-30, vetoes=("x",))]
    results += [Result(object_id=k, status="ok", fap=0.5) for k in range(300)]
    results += [Result(object_id=k, status="ok", fap=1e-6, score=k, is_candidate=True) for k in range(n_candidates)]
    ranking = rank(iter(results))
    assert (ranking.n_objects, ranking.n_searched) == (302 + n_candidates, 301 + n_candidates)
    assert ranking.n_candidates == n_candidates
    assert len(ranking.best) == min(max(n_candidates, FEWEST_ROWS), MOST_ROWS)
    assert [r.object_id for r in ranking.best[:3]] == [n_candidates - 1, n_candidates - 2, n_candidates - 3]


def test_the_binary_is_weighed_and_its_shape_judged():
    text = " ".join(result_text(Result(
        **TRAIN, fap=1e-8, advance_deg_per_orbit=12.34, advance_low_deg_per_orbit=11.0, advance_high_deg_per_orbit=13.0,
        advance_is_measured=True, log_mass_from_advance=8.5, masses_agree=False, years_to_merger=12345.6,
        asymmetry=0.42, asymmetry_err=0.05, lens_log_odds=-21.0,
    )).split())  # fmt: skip
    for words in (
        "advance 12.3° an orbit (11.0 to 13.0) log mass, by timing 8.50", "12,000 years", "masses disagree",
        "fall is slower than the rise (asymmetry 0.420 ± 0.050)", "favours a fast rise and slow decay over a lens",
    ):  # fmt: skip
        assert words in text
    assert "do not clearly differ" in result_text(Result(**TRAIN, fap=1e-8, asymmetry=0.1, asymmetry_err=0.08))


def test_a_lone_watched_flare_gives_the_periods_ruled_out():
    text = " ".join(result_text(Result(
        object_id=1, status="ok", fap=0.5, is_watch=True, strongest_flare_mjd=61000.0, strongest_flare_snr=7.0,
        excluded_periods_from_days=(60.0, 400.0), excluded_periods_to_days=(180.0, 520.0),
    )).split())  # fmt: skip
    assert text.startswith("1: watch") and "ruled out 60 to 180, 400 to 520 days" in text


def said(**fields):
    return " ".join(result_text(Result(**TRAIN | fields)).split())


@pytest.mark.parametrize(
    ("number", "text"), [(0.0123, "0.012"), (391, "390"), (999_999, "1 million"), (3.44e9, "3.4 billion")]
)
def test_large_numbers_are_written_as_people_write_them(number, text):
    assert rounded(number) == text


def test_each_holes_flares_are_counted_and_forecast_apart():
    text = said(
        is_candidate=True, fap=1e-8, flares_seen=6, second_flares_seen=2, flares_missed=0,
        coming_flares_hole=("second", "main"), coming_flares_height_mag=(0.19, 1.2), coming_flares_width_days=(3, 9),
    )  # fmt: skip
    assert "4 main flares and 2 of the second hole's" in text and "6 flares" not in text
    assert "the second hole's; 3.0 days wide, 0.19 mag high" in text and "2.5; 9.0 days wide, 1.20 mag high" in text


def test_the_rivals_and_the_priors_share_are_told():
    text = said(
        fap=1e-8, vetoes=("any words",), veto_codes=("periodic",), p_binary=0.0004, mass_ratio=0.3, eccentricity=0.2,
        hypotheses=("periodic", "jet", "lensing_binary", "star"), hypothesis_probabilities=(0.9, 0.0996, 0.0004, 0),
        from_prior=("mass_ratio",),
    )  # fmt: skip
    assert "vetoed: a periodic signal with no lensing" in text and "a jet (0.1); a lensing binary (0.0004)" in text
    assert "Mass ratio 0.30; mostly the prior's" in text and text.count("the prior's") == 1 and "a star" not in text


@pytest.mark.parametrize("is_watch", [False, True])
def test_a_lone_flare_has_one_width_and_a_period_that_is_set_is_not_denied(is_watch):
    lone = {"strongest_flare_mjd": 61000.0, "strongest_flare_snr": 20.0, "strongest_flare_width_days": 8.0}
    text = said(**lone, fap=0.5, flare_width_days=6.3, is_watch=is_watch)
    assert text.count("days wide") == 1 and "200.0 days" in text and "none found" not in text
    assert "Period none found" in said(**lone, fap=0.5, period_days=None, is_watch=is_watch)


@pytest.mark.parametrize(("days", "near"), [(350, "one year"), (185, "half a year"), (720, "two years"), (544, None)])
def test_a_period_that_the_seasons_can_imitate_is_warned_of(days, near):
    for text in (said(fap=fap, period_days=days) for fap in (1e-3, 0.03)):
        assert f"near {near}" in text if near else "seasons" not in text
