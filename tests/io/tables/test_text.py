"""Tables as people and spreadsheets save them."""

import bz2
import gzip
import lzma
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from catalog.samples import assert_holds, in_flux, photometry, read
from hypothesis import given
from hypothesis import strategies as st

from broker_plugin.errors import InputError
from broker_plugin.io.decoding import read_text, text_blocks
from broker_plugin.io.tables.formats import cells, opening

TABLE = photometry()
CLEAN = TABLE.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CLEAN.split("\n", 1)
MOMENTS = pd.Timestamp("1858-11-17") + pd.to_timedelta(TABLE["mjd"], "D")


def saved(tmp_path, content):
    path = tmp_path / "curves.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def with_column(name, values, instead_of="mjd", **options):
    return TABLE.drop(columns=instead_of).assign(**{name: values}).to_csv(index=False, **options)


def grouped(thousands):
    times = [f"{mjd:,.5f}".replace(",", "_").replace(".", ",").replace("_", thousands) for mjd in TABLE["mjd"]]
    return with_column("mjd", times, sep=";", decimal=",")


SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode(), 1),
    "numbered rows": TABLE.to_string(),
    "xz": lzma.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in ("\t", ";", "|", " ", ", ", " \t  ", " ; ")},
    "aligned": TABLE.to_string(index=False),
    "ruled": "==== ====\n" + TABLE.to_string(index=False) + "\n== == == == ===\n",
    "flags": TABLE.assign(upper_limit=["0", "0.00", "", "FALSE", "no", "0e0"] * 20).to_csv(index=False),
    "markdown": "```\n|"
    + HEADER.replace(",", "|")
    + "|\n|---|\n"
    + re.sub(r"(?m)^(.+)$", r"|\1|", BODY.replace(",", "|")),
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=","),
    "decimal commas and tabs": TABLE.to_csv(index=False, sep="\t", decimal=","),
    "decimal commas and spaces": TABLE.to_csv(index=False, sep=" ", decimal=","),
    "decimal commas in quotes": TABLE.to_csv(index=False, decimal=","),
    "thousands commas": with_column("mjd", [f"{mjd:,.5f}" for mjd in TABLE["mjd"]]),
    "thousands points": grouped("."),
    "thousands spaces": grouped("\xa0"),
    "fortran": with_column("mjd", [f"{mjd:.10E}".replace("E", "D") for mjd in TABLE["mjd"]]),
    "all quoted": TABLE.to_csv(index=False, quoting=1),
    "quoted and spaced": TABLE.to_csv(index=False, quoting=1).replace(",", ", "),
    "index column": TABLE.to_csv(),
    "capitals": HEADER.upper() + "\n" + BODY,
    "words": "Object ID, Modified Julian Date, Filter, Magnitude (AB), Magnitude Error\n" + BODY,
    "vizier names": "Name,MJD,Filt,mag,e_mag\n" + BODY,
    "fink names": "i:objectId,i:mjd,i:band,i:mag,i:magerr\n" + BODY,
    "commented header": "# my quasars, mag and time\n# " + CLEAN,
    "titles": "Quasar photometry, 2024,,,\nExported,2024-03-01,,,\n,,,,\n\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "two header rows": "Object,Time,,Brightness,\n" + CLEAN,
    "units row": HEADER + "\n,d,,mag,mag\n" + BODY,
    "empty rows": CLEAN.replace("\n12,", "\n\n,,,,\n  \n12,") + ",,,,\n\n",
    "comments inside": CLEAN.replace("\n12,", "\n# cloudy, no data\n12,"),
    "separator ends rows": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "separator ends header": HEADER + ",\n" + BODY,
    "row of sums": CLEAN + "Total,7080000,,2280,3.6\n",
    "joined files": "".join("\ufeff" + rows.to_csv(index=False) for _, rows in TABLE.groupby("object_id")),
    "remarks": TABLE.assign(remark=['seeing 2", "bad"\nmoon'] * 120).to_csv(index=False),
    "ids as floats": TABLE.astype({"object_id": float}).to_csv(index=False),
    "julian dates": with_column("HJD", TABLE["mjd"] + 2_400_000.5),
    "shortened julian dates": with_column("HJD-2450000", TABLE["mjd"] - 49_999.5),
    "iso dates": with_column("time", MOMENTS.dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ")),
    "time zones": with_column("date", (MOMENTS - pd.Timedelta("3.5h")).dt.strftime("%Y-%m-%d %H:%M:%S.%f-03:30")),
    "day first": with_column("date", MOMENTS.dt.strftime("%d/%m/%Y %H:%M:%S.%f")),
    "month first": with_column("date", MOMENTS.dt.strftime("%m/%d/%Y %I:%M:%S.%f %p")),
    "month names": with_column("date", MOMENTS.dt.strftime("%d %b %Y %H:%M:%S.%f")),
    "date and time apart": TABLE.drop(columns="mjd").assign(Date=MOMENTS.dt.date, Time=MOMENTS.dt.time).to_csv(),
    "spreadsheet dates": with_column("date", TABLE["mjd"] - 15018),
    "spreadsheet dates and time apart": TABLE.drop(columns="mjd")
    .assign(Date=TABLE["mjd"] // 1 - 15018, Time=MOMENTS.dt.time)
    .to_csv(),
    "unix times": with_column("timestamp", (TABLE["mjd"] - 40587) * 86400),
    **{form: with_column("band", TABLE["band"].map(form.format), "band") for form in ("LSST_{}", "{}-band", "{}_57")},
    "one band in capitals": CLEAN.replace(",r,", ",R,", 1),
    "fluxes": in_flux(TABLE).to_csv(index=False),
    "microjanskys": in_flux(TABLE.assign(mag=TABLE["mag"] + 7.5))
    .rename(columns={"flux": "Flux [\N{MICRO SIGN}Jy]", "flux_err": "flux_err_uJy"})
    .to_csv(index=False)
    .encode("cp1252"),
}


@pytest.mark.parametrize("name", SAME)
def test_a_table_saved_another_way_gives_the_same_curves(tmp_path, name):
    assert_holds(read(saved(tmp_path, SAME[name])), TABLE)


@pytest.mark.parametrize("name", ["remarks", "joined files", "titles", "utf-16", "decimal commas", "aligned"])
def test_where_the_blocks_are_cut_does_not_matter(tmp_path, monkeypatch, name):
    def small(path, encoding, remarks, size=333):
        return text_blocks(path, encoding, remarks, size)

    monkeypatch.setattr(opening, "text_blocks", small)
    assert_holds(read(saved(tmp_path, SAME[name])), TABLE)


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", ">20.5", "99.999", "about 19", "inf", "--"])
@pytest.mark.parametrize("row", [0, 50])
def test_a_cell_with_no_measurement_costs_only_its_row(tmp_path, cell, row):
    table = TABLE.astype({"mag": object})
    table.loc[row, "mag"] = cell
    assert_holds(read(saved(tmp_path, table.to_csv(index=False))), TABLE.drop(row), n_dropped=1)


@pytest.mark.parametrize("separator", [",", " "])
def test_rows_whose_cells_cannot_be_placed_are_counted(tmp_path, separator):
    said = []
    content = CLEAN.replace("\n13,", "\n12,59000,5,r,19,0.1\n13,", 1) + "end\n"
    assert_holds(read(saved(tmp_path, content.replace(",", separator)), said), TABLE)
    assert said[1].endswith("wrong number of cells: 2")


@pytest.mark.parametrize(
    ("content", "flag", "options"),
    [
        (BODY, "--columns", {"columns": "object_id,mjd,band,mag,mag_err"}),
        (BODY, "--columns", {"columns": "mag=4,mag_err=5,mjd=2,band=3,object_id=1"}),
        ("a,b,c,d,e\n" + BODY, "--columns mjd=", {"columns": "object_id=a,mjd=b,band=c,mag=d,mag_err=e"}),
        (CLEAN.replace("\n", ",7\n").replace("err,7", "err,mag"), "--columns mag=", {"columns": "mag=4"}),
        (with_column("time", (TABLE["mjd"] - 40587) * 86400), "--time-format", {"time_format": "unix"}),
    ],
    ids=["no header", "by number", "unknown names", "repeated name", "seconds"],
)
def test_an_ambiguous_table_names_the_flag_that_settles_it(tmp_path, content, flag, options):
    with pytest.raises(InputError, match=f"curves.csv: .*{flag}"):
        read(saved(tmp_path, content))
    assert_holds(read(saved(tmp_path, content), **options), TABLE)


@pytest.mark.parametrize(
    ("content", "flag", "options", "mjd", "flux"),
    [
        ("mjd;flux\n58000;1,234\n", "--decimal", {"decimal": ","}, 58000, 1.234),
        ("mjd;flux\n58000;1,234\n", "--decimal", {"decimal": "."}, 58000, 1234),
        ("date,flux\n01/02/2020,5\n", "--time-format", {"time_format": "%d/%m/%Y"}, 58880, 5),
        (
            "id,mjd,flux\n" + "".join(f"{k},{58000 + k},5\n" for k in range(12)),
            "object_id=",
            {"columns": "object_id="},
            58000,
            5,
        ),
    ],
)
def test_ambiguous_cells_are_never_guessed(tmp_path, content, flag, options, mjd, flux):
    with pytest.raises(InputError, match=flag):
        read(saved(tmp_path, content))
    (curve,) = read(saved(tmp_path, content), **options).values()
    assert (curve.mjd[0], curve.flux[0]) == (mjd, flux)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (b"Dear colleague,\nthe data are attached.\n", "holds no table"),
        (b"<!DOCTYPE html><html>Not found</html>", "web page"),
        (b"PK\x03\x04 and so on", "save it as CSV"),
        (b"Obj\x01 and so on", "selflens replay"),
        (b"PAR1 and no more", "cannot be read"),
        (gzip.compress(CLEAN.encode())[:-40], "cannot be read"),
        (np.random.default_rng(0).bytes(5000), "not a table"),
        (b"object_id,mjd,flux\n1.70019E+17,58000,1\n", "has been rounded"),
        (b"object_id,mjd,flux\n,58000,1\n", "no row has an id"),
    ],
    ids=range(10),
)
def test_what_is_no_table_is_refused_in_one_line(tmp_path, content, words):
    with pytest.raises(InputError, match=f"^{re.escape(str(tmp_path))}.curves.csv: [^\n]*{words}[^\n]*$"):
        read(saved(tmp_path, content))


def test_a_code_page_is_guessed_aloud_and_can_be_given(tmp_path):
    said = []
    assert list(read(saved(tmp_path, "name,mjd,mag\nCœur,58000,19\n".encode("cp1252")), said)) == ["Cœur"]
    assert "cp1252" in said[1]
    assert list(read(saved(tmp_path, "name,mjd,mag\nБлиц,58000,19\n".encode("cp1251")), encoding="cp1251")) == ["Блиц"]


def test_odd_spaces_do_not_split_an_id(tmp_path):
    content = "name,mjd,mag\nPG 1302,58000,19\nPG\xa01302,58001,19\nPG\u202f1302\xa0,58002,19\n"
    assert {name: len(curve) for name, curve in read(saved(tmp_path, content)).items()} == {"PG 1302": 3}


def test_a_flux_in_brackets_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="negative or a limit"):
        read(saved(tmp_path, "mjd,flux\n58000,(5.5)\n58001,3\n"))
    assert list(read(saved(tmp_path, "mjd,flux\n58000,5.5-\n58001,3\n"))["curves"].flux) == [-5.5, 3]


def test_two_filters_that_differ_only_in_case_stay_apart():
    table = photometry([1], 200).assign(band=["r", "R"] * 100)
    assert len(read(table)[1].bands) == 1
    assert read(table.assign(mag=table["mag"] - 0.3 * (table["band"] == "R")))[1].bands == ("R", "r")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_text_is_decoded(tmp_path, encoding):
    assert read_text(saved(tmp_path, 'topic = "café"\r\nb = 1\r'.encode(encoding))) == 'topic = "café"\nb = 1\n'


@given(
    st.lists(st.integers(-(10**13), 10**13), min_size=1),
    st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")]),
    st.sampled_from([0, 2, 3, 4]),
)
def test_numbers_come_back_in_any_national_style(integers, style, places):
    plain = [f"{integer / 10**places:_.{places}f}" for integer in integers]
    written = [text.replace(".", style[0]).replace("_", style[1]) for text in plain]
    assert list(cells.numbers(pa.array(written), style[0])) == [float(text) for text in plain]
