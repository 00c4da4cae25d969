import gzip

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy import units
from astropy.table import QTable, Table
from astropy.time import Time
from catalog.samples import assert_holds, in_flux, nest, photometry, read

from broker_plugin.errors import InputError
from broker_plugin.io.tables.objects import read_ids, read_objects
from broker_plugin.io.tables.read import BadObject

TABLE = photometry()
FORMATS = {"fits": "fits", "vot": "votable", "ecsv": "ascii.ecsv", "tbl": "ascii.ipac", "mrt": "ascii.mrt"}


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("suffix", FORMATS)
def test_astropy_formats_keep_their_masks_and_need_no_suffix(tmp_path, suffix, compressed):
    table = Table(Table.from_pandas(TABLE), masked=True)
    table["mag"].mask[5] = True
    table.write(tmp_path / "table", format=FORMATS[suffix])
    if compressed:
        (tmp_path / "table").write_bytes(gzip.compress((tmp_path / "table").read_bytes()))
    said = []
    assert_holds(read(tmp_path / "table", said), TABLE.drop(5), n_dropped=1)
    assert len(said) == 1


@pytest.mark.parametrize("name", ["table.fits", "table.ecsv"])
def test_a_saved_astropy_time(tmp_path, name):
    table = Table.from_pandas(TABLE.drop(columns="mjd"))
    table["time"] = Time(TABLE["mjd"], format="mjd")
    table.write(tmp_path / name)
    assert_holds(read(tmp_path / name), TABLE)


def test_a_column_that_may_be_the_id_is_pointed_out():
    said = []
    assert list(read(TABLE.rename(columns={"object_id": "agn_name"}), said)) == ["object"]
    assert "--columns object_id=agn_name" in said[1]


def test_a_fits_table_may_hold_an_array_in_each_cell(tmp_path):
    table = TABLE.assign(band="r")
    arrays = {name: table[name].to_numpy().reshape(3, 40) for name in ("mjd", "mag", "mag_err")}
    Table({"object_id": [11, 12, 13], "band": ["r"] * 3, **arrays}).write(tmp_path / "wide.fits")
    assert_holds(read(tmp_path / "wide.fits"), table)


@pytest.mark.parametrize(
    "convert",
    [
        lambda table: table.set_index("object_id"),
        lambda table: table.astype({"band": "category", "object_id": "category", "mag": "Float64"}),
        lambda table: table.astype({"object_id": float, "mag": object, "mjd": str}),
        lambda table: table.astype({"object_id": np.uint64, "mag": np.float32}),
        lambda table: table.assign(mjd=pd.Timestamp("1858-11-17", tz="UTC") + pd.to_timedelta(table["mjd"], "D")),
        lambda table: table.assign(notes=[{"a": 1}, 2, "x"] * 40),
        lambda table: [table[::2], table[1::2]],
        lambda table: table.to_dict("list"),
        lambda table: table.to_records(index=False).astype(
            [*zip(table, [">i8", ">f8", "S1", ">f4", ">f4"], strict=True)]
        ),
        pa.Table.from_pandas,
        Table.from_pandas,
        nest,
    ],
)
def test_tables_in_memory(convert):
    assert_holds(read(convert(TABLE)), TABLE)


def test_astropy_units_and_times_are_honoured():
    table = QTable.from_pandas(in_flux(TABLE))
    table["mjd"] = Time(table["mjd"] + 2_400_000.5, format="jd")
    table["flux"], table["flux_err"] = (table["flux"] * units.nJy).to("mJy"), (table["flux_err"] * units.nJy).to("Jy")
    assert_holds(read(table), TABLE)


def nested_table(style, table=TABLE):
    lists = pa.Table.from_pandas(nest(table), preserve_index=False)
    epochs = pa.StructArray.from_arrays(
        [column.combine_chunks() for column in lists.columns[1:]], lists.column_names[1:]
    )
    if style == "list of structs":
        epochs = pa.array([rows.drop(columns="object_id").to_dict("records") for _, rows in table.groupby("object_id")])
    return lists if style == "lists" else pa.table({"object_id": lists["object_id"], "epochs": epochs})


@pytest.mark.parametrize("style", ["lists", "struct of lists", "list of structs"])
def test_nested_parquet_and_an_object_with_no_epochs(tmp_path, style):
    table = nested_table(style)
    table = pa.concat_tables([table, pa.Table.from_pylist([{"object_id": 14}], table.schema)])
    pq.write_table(
        table.append_column("ra", pa.array([1.0, 2.0, 3.0, 4.0])), tmp_path / "nested.parquet", row_group_size=3
    )
    curves = read(tmp_path / "nested.parquet")
    empty = curves.pop(14)
    assert (len(empty), empty.n_dropped, empty.ra, curves[12].ra) == (0, 0, 4.0, 2.0)
    assert_holds(curves, TABLE)


def test_lists_of_unequal_length_spoil_only_their_own_object():
    table = nest(TABLE)
    table.at[0, "mag"] = table.at[0, "mag"][1:]
    curves = read(table)
    assert curves.pop(11).n_dropped == 40
    assert_holds(curves, TABLE[40:])


def test_two_nests_must_be_chosen_between():
    other = photometry(seed=1)
    table = nested_table("struct of lists").append_column("ztf", nested_table("struct of lists", other)["epochs"])
    with pytest.raises(InputError, match=r"--columns mjd=epochs\.mjd"):
        read(table)
    assert_holds(read(table, columns="mjd=ztf.mjd"), other)


@pytest.mark.parametrize(("mag", "err"), [("mag_{}", "mag_err_{}"), ("{}mag", "e_{}mag"), ("{}", "{}_err")])
def test_a_column_for_each_band(mag, err):
    wide = TABLE[["object_id", "mjd"]].copy()
    for band in "gri":
        wide[mag.format(band)], wide[err.format(band)] = (
            TABLE[c].where(TABLE["band"] == band) for c in ("mag", "mag_err")
        )
    assert_holds(read(wide), TABLE, n_dropped=240)


def test_a_folder_has_an_object_in_each_file_and_a_bad_file_loses_only_itself(tmp_path):
    for object_id, rows in TABLE.groupby("object_id"):
        rows.drop(columns="object_id").to_csv(tmp_path / f"{object_id}.csv.gz", index=False)
    (tmp_path / "README.txt").write_text("Three quasars")
    (tmp_path / "14.csv").write_text("<html>Service unavailable</html>")
    said = []
    curves = read(tmp_path, said)
    assert isinstance(curves.pop(14), BadObject)
    assert_holds(curves, TABLE)
    assert len(said) == 2 and "14.csv: is a web page" in said[1]


def test_files_of_one_name_are_two_objects_unless_told_otherwise(tmp_path):
    one = photometry([1])
    paths = [tmp_path / survey / "curve.csv" for survey in "ab"]
    for path, rows in zip(paths, (one[:20], one[20:]), strict=True):
        path.parent.mkdir()
        rows.drop(columns="object_id").to_csv(path, index=False)
    assert len(read(paths)) == 2
    assert_holds(read(paths + paths, one_object="1"), one)


@pytest.mark.parametrize("by", ["object_id", "band"])
def test_a_column_kept_in_folder_names(tmp_path, by):
    TABLE.to_parquet(tmp_path / "table", partition_cols=[by])
    assert_holds(read(tmp_path / "table"), TABLE)


def test_magnitudes_and_fluxes_of_one_object_get_offsets_of_their_own():
    one = photometry([1]).assign(band="r")
    curve = read([one[:20], in_flux(one[20:])])[1]
    assert list(curve.band) == ["r"] * 20 + ["r#flux"] * 20
    np.testing.assert_allclose(curve.flux, in_flux(one)["flux"])


def test_an_object_with_no_magnitudes_uses_its_fluxes():
    assert_holds(read(pd.concat([TABLE[:40], in_flux(TABLE[40:])])), TABLE)


def test_each_objects_facts_and_each_rows_kind_reach_the_curve(tmp_path):
    table = in_flux(TABLE).assign(RA=10.5, DEC=-3.0, redshift=np.repeat([1.5, -99, np.nan], 40), log_mass=8.5)
    table.assign(is_difference=np.arange(120) % 40 < 5).to_csv(tmp_path / "curves.csv", index=False)
    (tmp_path / "objects.csv").write_text("Name;RA;Dec;z\n13;01:00:00;-00:30:00;2,25\n")
    curves = read(tmp_path / "curves.csv", objects=tmp_path / "objects.csv")
    facts = [(curve.ra, curve.dec, curve.redshift, curve.log_mass) for curve in curves.values()]
    assert facts == [(10.5, -3, 1.5, 8.5), (10.5, -3, None, 8.5), (pytest.approx(15), -0.5, 2.25, 8.5)]
    assert list(curves[12].is_difference) == [True] * 5 + [False] * 35
    assert read_objects(tmp_path / "objects.csv").to_dict("records") == [
        {"object_id": 13, "ra": pytest.approx(15), "dec": -0.5, "redshift": 2.25}
    ]


@pytest.mark.parametrize(
    "content", ["5\n9007199254740993\n", "diaObjectId\n5\n9007199254740993", "# mine\n5, 9007199254740993"]
)
def test_a_list_of_ids(tmp_path, content):
    (tmp_path / "ids.txt").write_text(content)
    assert [int(object_id) for object_id in read_ids(tmp_path / "ids.txt")] == [5, 2**53 + 1]


def test_ids_that_have_been_through_a_float_are_refused():
    with pytest.raises(InputError, match="stored as floats"):
        read(TABLE.assign(object_id=1.7e17))


def test_a_reference_makes_difference_flux_total():
    table = in_flux(TABLE)
    difference = table.assign(flux=table["flux"] - 9e4, ref_flux=9e4)
    assert_holds(read(difference), TABLE)
    difference.loc[:39, "ref_flux"] = np.nan
    assert [curve.is_difference.mean() for curve in read(difference).values()] == [1, 0, 0]


def test_a_lone_psf_flux_is_taken_for_difference_flux_aloud():
    table, said = in_flux(TABLE).rename(columns={"flux": "psfFlux", "flux_err": "psfFluxErr"}), []
    assert read(table, said)[11].is_difference.all() and "--flux-kind total" in said[0]
    assert not read(table.rename(columns={"mjd": "expMidptMJD"}))[11].is_difference.any()


def test_alerts_give_each_visit_once():
    def epoch(visit, flux, processed=1.0, withdrawn=None):
        times = {"midpointMjdTai": 60000.0 + visit, "timeProcessedMjdTai": processed, "timeWithdrawnMjdTai": withdrawn}
        return {"diaObjectId": 7, "visit": visit, "band": "r", "scienceFlux": flux, "scienceFluxErr": 1.0, **times}

    alerts = [
        {"diaSource": epoch(3, 31.0), "prvDiaForcedSources": [epoch(1, 10.0), epoch(2, 20.0)]},
        {
            "diaSource": epoch(4, 41.0),
            "prvDiaForcedSources": [epoch(1, 9.0, 2.0), epoch(2, 20.0, 1.0, 2.0), epoch(3, 30.0)],
        },
    ]
    for order in (alerts, alerts[::-1]):
        curve = read(pa.Table.from_pylist(order))[7]
        assert (list(curve.mjd - 60000), list(curve.flux)) == ([1, 3, 4], [9, 30, 41])
