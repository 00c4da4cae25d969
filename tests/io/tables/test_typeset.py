"""Tables from papers, observers' own programs, workbooks and FITS headers."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from astropy.io import fits
from astropy.table import Table
from catalog.observers import assert_is, quasar
from catalog.samples import in_flux, read

from broker_plugin import search_table
from broker_plugin.bands import filter_name
from broker_plugin.errors import InputError

TABLE = quasar(n=60)
SITES = TABLE.assign(place=["Las Cumbres", "La Silla", "Teide"] * 20, note=["", "", "thin cloud"] * 20, run=7)


def rows(form):
    return "".join(form.format(*row) + "\n" for row in TABLE.itertuples(index=False))


def by_astropy(table, format):
    return lambda path: Table.from_pandas(table).write(path, format=f"ascii.{format}")


TEXTS = {
    **{form: by_astropy(SITES, form) for form in ("fixed_width", "fixed_width_two_line", "rst", "latex", "aastex")},
    "pandas": SITES.to_string(index=False),
    "left-aligned, under a title": "Photometry of Q1\n\n# mjd        place        band mag     mag_err\n"
    + rows("{0:<12} Las Cumbres  {1:<4} {2:<7} {3}"),
    "booktabs": "\\begin{table}\n\\caption{Photometry of Q1 \\& its host, in \\textit{mag}}\n"
    "\\begin{tabular}{@{}lcr@{}}\n"
    "\\toprule\nMJD & Filter &\n Magnitude$^{a}$ \\\\ % as reduced in 2024\n(d) & & (mag)\\\\ \\midrule\n"
    + rows("{0} & \\textit{{{1}}} & ${2}\\,\\pm\\,{3}$ \\\\[2pt]")
    + "59999.1 & $V$ & $>19.5$ \\\\\n59999.2 & $V$ & \\nodata \\\\ \\bottomrule\n\\end{tabular}\n\\end{table}\n",
    "a whole document": "\\documentclass{aastex63}\\begin{document}\\begin{deluxetable*}{lccc}\n"
    "\\tablehead{\\colhead{MJD} & \\colhead{Band} & \\colhead{Mag} & \\colhead{$\\sigma$}}\n\\startdata\n"
    + rows("{0} & {1} & {2} & {3} \\\\") + "\\enddata\n\\end{deluxetable*}\\end{document}\n",
    "rows of LaTeX alone": "MJD & Band & mag\\\\\n" + rows("{0} & {1} & ${2}^{{+{3}}}_{{-{3}}}$\\\\"),
    "tabs, and spaces in cells": "mjd\tband\tmag\tMag Err\tname\n" + rows("{0}\t{1}\t{2}\t{3}\tQ 1"),
    "plus or minus": "MJD Filter mag\n" + rows("{0} {1} {2} \xb1 {3}"),
    "plus or minus in ASCII": "MJD,Filter,mag\n" + rows("{0},{1},{2} +/- {3}"),
    "errors in brackets": "MJD\tFilter\tmag\n" + rows("{0}\t{1}\t{2} ({3})"),
    "errors in brackets after a space": "MJD Filter mag\n" + rows("{0} {1} {2} ({3})"),
    "errors in the last digits": "MJD;Filter;mag\n"
    + rows("{0};{1};{2:.3f}({3})").replace("(0.02)", "(20)").replace("(0.0", "("),
}  # fmt: skip


def only(data, said=None, **options):
    (curve,) = read(data, said, **options).values()
    return curve


@pytest.mark.parametrize("name", TEXTS)
def test_a_table_laid_out_for_the_eye(tmp_path, name):
    path, text = tmp_path / "table", TEXTS[name]
    text(path) if callable(text) else path.write_text(text, encoding="utf-8")
    assert_is(only(path), TABLE)


def test_lines_above_a_table_stand_in_for_columns(tmp_path):
    table = TABLE.assign(band="V")
    cards = "# RA = 13:24:29.628\n# Dec: -0.20416 deg\n# Filter: Johnson V\n# redshift = 1.5\n# mag: the magnitude\n"
    (tmp_path / "q.csv").write_text(cards + table.drop(columns="band").to_csv(index=False))
    curve = only(tmp_path / "q.csv")
    assert_is(curve, table)
    assert (curve.ra, curve.dec, curve.redshift) == pytest.approx((201.12345, -0.20416, 1.5))


def test_a_workbook_with_a_title_dates_notes_and_a_sheet_for_each_band(tmp_path, need):
    book = need("openpyxl").Workbook()
    book.active.append(["Reduced in March"])
    for band, own in TABLE.groupby("band"):
        sheet = book.create_sheet(band)
        for row in (["Quasar Q1"], [], ["Date", "mag", "error"]):
            sheet.append(row)
        for mjd, _, mag, err in own.itertuples(index=False):
            sheet.append([pd.Timestamp("1858-11-17") + pd.Timedelta(days=mjd), mag, err])
    book.save(tmp_path / "Q1.xlsx")
    said = []
    assert_is(read(tmp_path / "Q1.xlsx", said)["Q1"], TABLE)
    assert "and not Sheet" in said[1]


def extension(table, **cards):
    return fits.table_to_hdu(Table(Table.from_pandas(table), meta=cards))


@pytest.mark.parametrize(
    ("cards", "zero_mjd", "per_day"),
    [
        ({"MJDREF": 51910.5, "TIMEZERO": 8.64e6, "TIMEUNIT": "s"}, 52010.5, 86_400),
        ({"MJDREFI": 51910, "MJDREFF": 0.25, "TIMEZERI": 6000, "TIMEZERF": 0.5, "TIMEUNIT": "d"}, 57910.75, 1),
        ({"JDREF": 2_450_000.5, "TIMEOFFS": 43_200.0, "TIMEUNIT": "s"}, 50_000.5, 86_400),
        ({"DATEREF": "2001-01-01T12:00:00", "TIMEUNIT": "s"}, 51910.5, 86_400),
        ({"TIMEZERO": 58_000.0, "TIMEUNIT": "d"}, 58_000, 1),
    ],
)
def test_every_card_of_a_fits_time_zero_counts(tmp_path, cards, zero_mjd, per_day):
    table = TABLE.drop(columns="mjd").assign(TIME=(TABLE["mjd"] - zero_mjd) * per_day)
    extension(table, **cards).writeto(tmp_path / "q.fits")
    (tmp_path / "q.csv").write_text("".join(f"# {k} = {v}\n" for k, v in cards.items()) + table.to_csv(index=False))
    for source in (tmp_path / "q.fits", Table.read(tmp_path / "q.fits"), tmp_path / "q.csv"):
        assert_is(only(source), TABLE)


def test_fits_extensions_give_their_bands_and_must_agree_on_the_time_zero(tmp_path):
    units = [extension(own.drop(columns="band"), FILTER=band, RA_OBJ=10.0) for band, own in TABLE.groupby("band")]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(tmp_path / "q.fits")
    assert_is(only(tmp_path / "q.fits"), TABLE)
    assert only(tmp_path / "q.fits").ra == 10
    fits.setval(tmp_path / "q.fits", "MJDREF", value=5.0, ext=2)
    with pytest.raises(InputError, match="time zeros"):
        read(tmp_path / "q.fits")


@pytest.mark.parametrize("zero_point", [None, 27.5, 31.4])
@pytest.mark.parametrize("form", ["fits", "text"])
def test_snanas_zero_point_is_in_its_header(tmp_path, form, zero_point):
    fluxes, per_njy = in_flux(TABLE), 10 ** (0.4 * ((zero_point or 27.5) - 31.4))
    table = TABLE[["mjd", "band"]].assign(FLUXCAL=fluxes["flux"] * per_njy, FLUXCALERR=fluxes["flux_err"] * per_njy)
    table, cards = table.assign(ZEROPT=30.1, ZP=30.1), {"ZP_FLUXCAL": zero_point} if zero_point else {}
    if form == "fits":
        primary = fits.PrimaryHDU(header=fits.Header({f"HIERARCH {card}": value for card, value in cards.items()}))
        fits.HDUList([primary, extension(table)]).writeto(tmp_path / "phot")
    else:
        text = table.assign(**{"VARLIST:": "OBS:"})[["VARLIST:", *table]].to_csv(sep=" ", index=False)
        (tmp_path / "phot").write_text("SNID: 5\n" + "".join(f"{k}: {v}\n" for k, v in cards.items()) + text + "END:\n")
    assert_is(only(tmp_path / "phot"), TABLE)


def test_arrows_views_of_text():
    view = pa.string_view()
    flat = pa.Table.from_pandas(TABLE.drop(columns="band")).append_column(
        "band", pa.array(TABLE["band"].tolist(), view)
    )
    assert_is(read(flat.append_column("name", pa.array(["Q1"] * 60, view)))["Q1"], TABLE)
    lists = {name: pa.array([TABLE[name].tolist(), []]) for name in ("mjd", "mag", "mag_err")}
    bands = pa.array([TABLE["band"].tolist(), []], pa.large_list(view))
    assert_is(read(pa.table(lists | {"band": bands, "name": pa.array(["Q1", "Q2"], view)}))["Q1"], TABLE)


READ = """aavso_band_names aavso_fainter_than aavso_extended lco_source_column lco_fixed_width uvot_two_systems
uvot_wide neowise latex_table mrt_split_position typeset_position fits_timezero antares string_view_lists"""
SETTLED = {
    "band_in_file_name": {"columns": "mjd,flux,flux_err", "one_object": "one"},
    "crossmatch_suffixes": {"columns": "object_id=objectid_sample"},
}


def case_of(shared, name):
    (case,) = [
        one for one in json.loads((shared / "typed/cases.json").read_text()) if one["clean"].startswith(f"{name}.")
    ]
    return case, shared / "typed" / case["file"], shared / "typed" / case["clean"]


@pytest.mark.parametrize("name", [*READ.split(), *SETTLED])
def test_an_observers_table_gives_its_twins_light_curve(shared, name):
    case, path, clean = case_of(shared, name)
    if name in SETTLED:
        with pytest.raises(InputError, match="|".join(case["refusal_words"])):
            read(path)
    for curve, twin in zip(read(path, **SETTLED.get(name, {})).values(), read(clean).values(), strict=True):
        np.testing.assert_allclose(curve.mjd, twin.mjd, rtol=0, atol=1e-6)
        assert list(map(filter_name, curve.band)) == list(map(filter_name, twin.band))
        np.testing.assert_allclose(curve.flux_err / curve.flux, twin.flux_err / twin.flux, rtol=0.01)
        for band in range(len(curve.bands)):  # each label has an offset
            ratio = (curve.flux / twin.flux)[curve.band_index == band]
            np.testing.assert_allclose(ratio, ratio[0], rtol=1e-3)
        if "position" in name:
            assert (curve.ra, curve.dec) == pytest.approx((201.12345, -0.20416), abs=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["uvot_two_systems", "lco_fixed_width"])
def test_offsets_that_the_twin_lacks_leave_its_result(shared, name):
    found, twin = (search_table(path).iloc[0] for path in case_of(shared, name)[1:])
    assert found["is_candidate"] == twin["is_candidate"]
    assert found["period_days"] == pytest.approx(twin["period_days"], rel=0.005)
    assert found["next_flare_mjd"] == pytest.approx(twin["next_flare_mjd"], abs=2)
    for column in ("flare_height_mag", "score"):
        assert found[column] == pytest.approx(twin[column], rel=0.25)
