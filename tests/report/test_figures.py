import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from broker_plugin.errors import InputError
from broker_plugin.lightcurve import LightCurve
from broker_plugin.report.corner import varied
from broker_plugin.report.figure import figures, plot
from broker_plugin.report.panels import Panels
from broker_plugin.report.points import Points
from broker_plugin.search.analysis import Analysis, Evidence
from broker_plugin.search.pipeline import analyse
from broker_plugin.search.result import Result
from broker_plugin.simulate.draw import draw, fiducial
from broker_plugin.simulate.options import Options


@pytest.fixture(scope="module")
def binary():
    return analyse(fiducial(1, bands="gr").curve)


def drawn(analysis):
    made = dict(figures(analysis))
    for figure in made.values():
        figure.savefig(io.BytesIO(), format="png", dpi=30)
    return made


def panel(figure, name):
    return next(axes for axes in figure.axes if axes.get_label() == name)


def test_a_candidate_gets_every_figure(binary):
    made = drawn(binary)
    assert list(made) == ["overview", "flares", "corner"]
    assert len(made["flares"].axes) >= 5
    lines = panel(made["overview"], "light_curve").get_lines()
    assert sum(len(line.get_xdata()) for line in lines if line.get_marker() != "None") == len(binary.curve)
    assert len({line.get_marker() for line in lines if line.get_label() in (" g", " r")}) == 2


def test_the_drawn_model_resolves_every_flare(binary):
    truth = fiducial(1, bands="gr").truth
    model = panel(dict(figures(binary))["overview"], "light_curve").get_lines()[-1]
    mjd, brightness = model.get_data()
    for orbit in range(10):
        peak_mjd = truth.binary.periapsis_mjd + orbit * truth.period_days
        near = np.abs(mjd - peak_mjd) < 30
        assert mjd[near][brightness[near].argmax()] == pytest.approx(peak_mjd, abs=0.3)
        assert np.ptp(brightness[near]) == pytest.approx(truth.flare_height_mag, abs=0.2)


def test_a_flare_that_is_not_in_the_data_is_not_in_the_folded_data(binary):
    """Even when the fitted red noise has dipped to hide the model's flare."""
    evidence, curve = binary.evidence, binary.curve
    signal = evidence.signal(curve.mjd, "r")
    flat = replace(evidence, brightness=np.zeros(len(curve)), red_noise=-signal)
    panels = Panels(curve, binary.result, flat)
    assert signal.max() > 1
    assert panels.above_baseline.max() < 0.4 * signal.max()


def test_odd_objects_are_drawn_too(binary):
    curve = binary.curve
    difference = replace(curve, flux=curve.flux - np.median(curve.flux), is_difference=np.ones(len(curve), dtype=bool))
    assert "arbitrary units" in panel(drawn(analyse(difference))["overview"], "light_curve").get_ylabel()
    assert "overview" in drawn(analyse(replace(draw(1, 0, "drw").curve, object_id=r"$\oops{$")))
    for epochs in (0, 1, 5):
        short = LightCurve.from_columns("short", np.arange(epochs) + 6e4, r"$\x$", mag=np.full(epochs, 20), mag_err=0.1)
        assert "too few epochs" in drawn(analyse(short))["overview"].axes[0].get_title("left")


def test_a_lone_flare_is_drawn_with_no_orbit():
    curve = draw(1, 0, "drw", Options(field="wfd090", magnitude=20)).curve
    peak_mjd = curve.mjd[400]
    made = drawn(analyse(replace(curve, flux=curve.flux * (1 + 0.5 ** (((curve.mjd - peak_mjd) / 4) ** 2)))))
    assert list(made) == ["overview"]
    assert float(panel(made["overview"], "strongest_flare").get_xlabel().split()[-1]) == pytest.approx(peak_mjd, abs=2)


def made_train(fall_days, late_days):
    """Six flares 100 days apart that rise in 3 days, under a symmetric model."""
    mjd, model_mjd = np.arange(60000.0, 60600, 0.5), 60050.0 + 100 * np.arange(6)
    days = mjd[:, None] - (model_mjd + late_days)
    value, err = np.exp(-((days / np.where(days < 0, 3, fall_days)) ** 2)).sum(axis=1), np.full(len(mjd), 0.01)
    periods = np.array([60.0, 300])
    evidence = Evidence(
        value, err, True, np.zeros(len(mjd), dtype=bool), 0 * mjd, periods, periods, periods, periods,
        signal=lambda mjd, band: np.exp(-(((mjd % 100 - 50) / 3) ** 2)), flares_mjd=model_mjd,
        flares_snr=np.full(6, 9.0), flares_expected_snr=np.full(6, 9.0),
        flares_measured_mjd=np.r_[(model_mjd + late_days)[:5], np.nan], flares_measured_err_days=np.full(6, 0.1),
    )  # fmt: skip
    result = Result(object_id=1, status="ok", fap=1e-8, period_days=100.0, flare_width_days=5.0)
    return Analysis(LightCurve.from_columns(1, mjd, "r", mag=20 - value, mag_err=err), result, evidence)


@pytest.mark.parametrize(("fall_days", "least", "most"), [(3, 0, 0.1), (8, 0.5, 1)])
def test_the_mirror_parts_the_sides_of_a_lopsided_flare_alone(fall_days, least, most):
    overview = drawn(made_train(fall_days, np.array([2, -1, -2, -1, 2, 0])))["overview"]
    rise, fall = (bars.lines[0].get_data() for bars in panel(overview, "mirror").containers)
    assert least <= np.abs(np.interp(rise[0], *fall) - rise[1]).max() <= most


def test_timing_is_drawn_against_the_best_fixed_period():
    swing = np.array([2, -1, -2, -1, 2, 0])
    axes = panel(drawn(made_train(3, swing + 0.5 * np.arange(6)))["overview"], "timing")
    assert axes.containers[0].lines[0].get_ydata() == pytest.approx(swing[:5])
    assert "100.50 days" in axes.get_title("left")


def test_a_watched_object_shows_its_flare_whole_and_no_orbit():
    train = made_train(3, np.zeros(6))
    result = replace(train.result, is_watch=True, strongest_flare_mjd=60050.0, strongest_flare_width_days=5.0)
    made = drawn(Analysis(train.curve, result, replace(train.evidence, is_outlier=train.evidence.brightness > 0.5)))
    assert list(made) == ["overview"]
    (points,) = (line for line in panel(made["overview"], "strongest_flare").get_lines() if line.get_marker() != "None")
    assert points.get_ydata().max() == pytest.approx(1)


def test_repeating_flares_that_fit_no_binary_show_the_loudest():
    train = made_train(8, np.zeros(6))
    result = replace(train.result, strongest_flare_mjd=60050.0, strongest_flare_width_days=9.0, strongest_flare_snr=20)
    overview = drawn(Analysis(train.curve, result, replace(train.evidence, signal=None)))["overview"]
    rise, fall = (bars.lines[0].get_ydata() for bars in panel(overview, "mirror").containers)
    assert fall.sum() > 2 * rise.sum()


def test_an_insignificant_object_is_drawn_with_no_model(binary):
    chance = replace(binary.result, is_candidate=False, fap=0.3, strongest_flare_snr=6.0)
    made = drawn(replace(binary, result=chance))
    assert list(made) == ["overview"] and len(made["overview"].axes) == 3
    assert not any("model" in line.get_label() for line in panel(made["overview"], "light_curve").get_lines())


def test_a_crowded_curve_is_drawn_as_daily_weighted_means():
    mjd = (60000.1 + np.arange(1000)[:, None] + np.arange(4) / 100).ravel()
    flux, err = np.tile([10, 20, 7, 7], 1000), np.tile([1, 2, 1, 1], 1000)
    points = Points.of(LightCurve.from_columns(1, mjd, list("ggrr") * 1000, flux=flux, flux_err=err), None)
    assert points.value == pytest.approx(np.tile([12, 7], 1000))
    assert points.err == pytest.approx(np.tile([0.8**0.5, 0.5**0.5], 1000))


def test_another_surveys_points_are_drawn_apart():
    bands = ["r"] * 6 + ["lco:r"] * 2
    curve = LightCurve.from_columns(1, 60000.0 + np.arange(8), bands, mag=20 + np.arange(8) / 10, mag_err=0.1)
    axes = Figure().add_subplot()
    assert curve.plot(axes) is axes and axes.yaxis_inverted()
    drawn_as = {line.get_fillstyle(): list(line.get_xdata()) for line in axes.lines[1:3]}
    assert drawn_as == {"full": list(curve.mjd[:6]), "none": [60006, 60007]}
    assert [text.get_text() for text in axes.get_legend().texts] == [" r", " lco"]


def test_one_panel_goes_on_the_users_axes():
    train, axes = made_train(3, np.zeros(6)), Figure().add_subplot()
    assert plot(train, axes, "folded_orbit") is axes and axes.get_xlabel() == "orbital phase"
    with pytest.raises(InputError, match="choose from light_curve, folded_orbit"):
        plot(train, axes, "strongest_flare")


def test_omega_is_not_split_at_zero():
    (omega,) = varied({"omega_deg": np.array([358.0, 359, 1, 3]), "log_mass": np.full(4, 9.0)}).values()
    assert np.ptp(omega) == pytest.approx(5)


def test_plot_gives_a_pyplot_figure_and_leaves_the_users_style_alone(binary):
    pyplot.switch_backend("agg")
    before = dict(pyplot.rcParams)
    figure = plot(binary)
    assert pyplot.gcf() is figure
    assert dict(pyplot.rcParams) == before
    pyplot.close(figure)


def test_a_notebook_shows_the_summary_and_each_plot_once(need):
    nbformat, nbclient = need("nbformat"), need("nbclient")
    need("ipykernel")
    setup = "from broker_plugin import search_object\nfound = search_object(mjd=[1, 2], mag=[20, 21], mag_err=[1, 1])"
    cells = [nbformat.v4.new_code_cell(code) for code in (setup, "found", "found.plot()", "_ = found.plot()")]
    notebook = nbclient.execute(nbformat.v4.new_notebook(cells=cells), kernel_name="python3")
    summary, *plots = ([output["data"] for output in cell.outputs if "data" in output] for cell in notebook.cells[1:])
    assert "too few epochs" in summary[0]["text/html"]
    assert [["image/png" in shown for shown in outputs] for outputs in plots] == [[True], [True]]
