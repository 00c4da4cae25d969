"""One light curve in random layouts, units and time systems gives that light curve or a refusal, never another."""

import json

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from catalog.observers import assert_is, quasar
from catalog.samples import in_flux, photometry, read
from hypothesis import event, given, settings
from hypothesis import strategies as st

from broker_plugin.errors import InputError
from broker_plugin.io.tables.read import BadObject
from broker_plugin.lightcurve import MAG_PER_EFOLD

TABLE = photometry([7], 45)
MJD, MAG, MAG_ERR = TABLE["mjd"], TABLE["mag"], TABLE["mag_err"]
FLUX, ERR = in_flux(TABLE)["flux"], in_flux(TABLE)["flux_err"]
DIFFERENCE = FLUX - 10 ** (0.4 * (31.4 - 19.0005))
DIFF_MAG = {"magpsf": 31.4 - 2.5 * np.log10(DIFFERENCE.abs()), "sigmapsf": MAG_PER_EFOLD * ERR / DIFFERENCE.abs()}
YEARS = 2000 + (MJD - 51544.5) / 365.25

# A column is its values, or its values and their unit.
TIMES = [
    {"mjd": MJD}, {"MJD": (MJD, "d")}, {"jd": MJD + 2_400_000.5}, {"HJD-2450000": MJD - 49_999.5},
    {"HJD": MJD - 49_999.5},
    {"btjd": MJD - 56_999.5}, {"time": (YEARS, "yr")}, {"time": YEARS}, {"time": (MJD * 24, "h")},
    {"time": (MJD * 86_400, "s")}, {"time": MJD * 86_400}, {"time": (MJD * 0.0864, "Ms")}, {"time": (MJD, "parsec")},
    {"time": MJD + np.where(TABLE.index % 2, 2_400_000.5, 0)}, {"time": MJD - np.where(TABLE.index < 20, 49_999.5, 0)},
    {"date": (pd.Timestamp("1858-11-17") + pd.to_timedelta(MJD, "D")).dt.strftime("%Y-%m-%dT%H:%M:%S.%f")},
]  # fmt: skip
BRIGHTNESSES = [
    {"mag": MAG, "mag_err": MAG_ERR},
    {"Magnitude": (MAG, "mag"), "Error": (MAG_ERR * 1e3, "mmag")},
    {"mag": (MAG * 1e3, "mmag"), "e_mag": MAG_ERR * 1e3},
    {"mag": MAG, "magerr": (100 * ERR / FLUX, "%")},
    {"mag": (FLUX, "nJy"), "mag_err": ERR},
    {"flux": (MAG, "mag"), "flux_err": MAG_ERR},
    {"flux": (FLUX / 1e6, "mJy"), "flux_err": (ERR / 1e3, "uJy")},
    {"flux": (FLUX / 1e15, "MJy"), "flux_err": ERR / 1e15},
    {"flux": (FLUX * 1e-32, "erg / (s cm2 Hz)"), "flux_err": (ERR / 1e9, "Jy")},
    {"flux": (FLUX / 1e3, "uJy"), "flux_err": (100 * ERR / FLUX, "%")},
    {"flux": (FLUX / 1e3, "uJy"), "flux_err": (MAG_ERR, "mag")},
    {"flux": FLUX / 100, "fluxerr": ERR / 100, "zp": 26.4},
    {"flux": (DIFFERENCE / 1e3, "uJy"), "flux_err": ERR / 1e3, "ref_flux": ((FLUX - DIFFERENCE) / 1e6, "mJy")},
    {"psfFlux": DIFFERENCE, "psfFluxErr": ERR, "scienceFlux": FLUX, "scienceFluxErr": ERR, "psfMag": 21.0},
    DIFF_MAG | {"isdiffpos": np.where(DIFFERENCE > 0, "t", "f"), "magnr": 19.0005},
    DIFF_MAG,
]  # fmt: skip
POSITIONS = [
    {"ra": 201.25, "dec": -12.5},
    {"RA": (np.radians(201.25), "rad"), "Dec": (np.radians(-12.5), "rad")},
    {"ra": (201.25 / 15, "hourangle"), "decl": (-12.5 * 3600, "arcsec")},
    {"RAJ2000": "13:25:00", "DEJ2000": "-12:30:00"},
    {"ra": "201.25", "dec": "12.5-"},
    {"ra": "201.25", "dec": "(12.5)"},
]
FORMATS = {"fits": "fits", "ecsv": "ascii.ecsv", "vot": "votable"}


def written(columns, form, rows, path):
    units = {name: column[1] for name, column in columns.items() if isinstance(column, tuple)}
    table = pd.DataFrame({name: column[0] if name in units else column for name, column in columns.items()}).iloc[rows]
    if form in ("memory", *FORMATS):
        made = Table.from_pandas(table, units=units)
        if form == "memory":
            return made
        made.write(path, format=FORMATS[form], overwrite=True)
        return path
    table = table.rename(columns={name: f"{name} [{unit}]" for name, unit in units.items()})
    if form == "json":
        path.write_text(json.dumps(table.to_dict("records")))
    elif form == "aligned":
        path.write_text(table.to_string(index=False, float_format="{:.5f}".format))
    elif form == "parquet":
        table.to_parquet(path, index=False)
    else:
        table.to_csv(path, index=False, sep=form, decimal="," if form == ";" else ".")
    return path


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
@settings(max_examples=150)
@given(data=st.data(), form=st.sampled_from(["memory", *FORMATS, "json", "parquet", ",", ";", "\t"]))
def test_the_same_curve_or_a_refusal(tmp_path_factory, data, form):
    columns = {"object_id": 7, "band": TABLE["band"]}
    for choices in (TIMES, BRIGHTNESSES, POSITIONS):
        columns |= choices[data.draw(st.integers(0, len(choices) - 1))]
    columns = {name: columns[name] for name in data.draw(st.permutations(list(columns)))}
    rng = np.random.default_rng(data.draw(st.integers(0, 9)))
    rows = rng.permutation(np.r_[TABLE.index, rng.choice(45, 3)])
    source = written(columns, form, rows, tmp_path_factory.getbasetemp() / "any_layout")
    try:
        (curve,) = read(source).values()
    except InputError as error:
        curve = BadObject(7, str(error))
    event(type(curve).__name__)
    if isinstance(curve, BadObject):  # only what cannot be known, or is no unit of its kind
        causes = ("years or days", "not days", "two zeros", "zero taken off", "no unit of", "its sign", "in one unit")
        assert any(cause in curve.reason for cause in causes), curve.reason
        return
    np.testing.assert_allclose(curve.mjd, MJD, rtol=0, atol=1e-6)
    np.testing.assert_allclose([curve.flux, curve.flux_err], [FLUX, ERR], rtol=1e-6)
    assert [label[-1] for label in curve.band] == list(TABLE["band"]) and not curve.is_difference.any()
    assert (curve.ra, curve.dec) == pytest.approx((201.25, -12.5))


BANDS = [("B", "V"), ("r", "R"), ("UVW2", "UVM2", "U"), ("F435W", "N708"), ("J0378",), ("Ks", "W1", "Halpha")]
LIMITS = [("fainterthan", True, False), ("UL", 1, 0), ("is_detected", "no", "yes"), ("kind", "upper limit", "point")]
GROUPS = ["observer", "telescope", "system", "source", "reference", "camera", "who"]


@settings(max_examples=40)
@given(
    bands=st.sampled_from(BANDS), limit=st.sampled_from(LIMITS), heading=st.sampled_from(GROUPS), is_wide=st.booleans(),
    shifts=st.lists(st.sampled_from([-1.02, -0.3, 0.25, 0.6]), min_size=1, max_size=3, unique=True),
    form=st.sampled_from(["memory", *FORMATS, "json", "parquet", ",", ";", "aligned"]), seed=st.integers(0, 99),
)  # fmt: skip
def test_limits_zero_points_and_unknown_bands(tmp_path_factory, bands, limit, heading, is_wide, shifts, form, seed):
    table, rng = quasar(seed, bands, n=300), np.random.default_rng(seed)
    group, is_limit = rng.integers(0, len(shifts) + 1, 300), rng.random(300) < 0.1
    zero_points = np.array([0, *shifts])[group]
    mag = np.where(is_limit, 15.0, table["mag"] + zero_points).round(3)  # with its error filled in
    columns = {"mjd": table["mjd"], limit[0]: np.where(is_limit, *limit[1:])}
    columns[heading] = np.array(["Mount Lemmon", "Teide", "Sutherland", "Kitt Peak"])[group]
    for band in bands if is_wide else ():
        own = table["band"] == band
        columns |= {band: np.where(own, mag, np.nan), f"e_{band}": np.where(own, table["mag_err"], np.nan)}
    if not is_wide:
        columns |= {"filter": table["band"], "mag": mag, "dmag": table["mag_err"]}
    path = tmp_path_factory.getbasetemp() / "any_observer"
    (curve,) = read(written(columns, form, np.arange(300), path)).values()
    assert_is(curve, table[~is_limit], zero_points[~is_limit])
