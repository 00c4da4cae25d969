"""Surveys joined by position."""

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from catalog.mocks import quasars, saved
from catalog.samples import nest
from hypothesis import given, settings
from hypothesis import strategies as st

from broker_plugin import search_table
from broker_plugin.catalog.join import hats, matches
from broker_plugin.catalog.reading import searched_curves
from broker_plugin.cli.main import main
from broker_plugin.errors import MachineError
from broker_plugin.io.results import read_results
from broker_plugin.io.tables.curves import grouping
from broker_plugin.io.tables.options import ReadOptions


def moved(ra, dec, arcsec, angle_deg=90):
    place = SkyCoord(ra, dec, unit="deg").directional_offset_by(angle_deg * units.deg, arcsec * units.arcsec)
    return place.ra.deg, place.dec.deg


def survey(first_mjd, *objects, band="r"):
    """Three epochs of each (id, ra, dec), on days that tell the objects apart."""
    rows = [
        {"object_id": name, "mjd": first_mjd + 10 * k + day, "band": band, "mag": 20 + day / 10, "mag_err": 0.1,
         "ra": ra, "dec": dec}
        for k, (name, ra, dec) in enumerate(objects) for day in range(3)
    ]  # fmt: skip
    return pd.DataFrame(rows)


def paths(folder, *tables):
    return [str(saved(folder, table, f"survey{k}.parquet")) for k, table in enumerate(tables)]


def joined(inputs, only=None, say=None, **options):
    return {curve.object_id: curve for curve in searched_curves(inputs, ReadOptions(**options), 1.0, only, say)}


def search(inputs, out, *flags):
    assert main(["search", *map(str, inputs), "--match-radius-arcsec", "1", "--out", str(out), *map(str, flags)]) == 0
    return {result.object_id: result for result in read_results(out)}


def test_a_split_light_curve_gets_the_whole_ones_verdict(tmp_path, capsys):
    whole = quasars(1).assign(ra=359.99999, dec=-30.0)
    is_new = whole["mjd"] > whole["mjd"].max() - 300
    ra, dec = moved(359.99999, -30, 0.3)
    old = whole[~is_new].assign(object_id="ZTF18abc", ra=ra, dec=dec)
    old[["flux", "flux_err"]] *= 1.6
    inputs = paths(tmp_path, whole[is_new].assign(object_id=2**60 + 1), old)
    (found,), truth = search(inputs, tmp_path / "results.parquet").values(), search_table(whole).iloc[0]
    assert truth.is_candidate and not search_table(inputs[0]).is_candidate[0]
    assert (found.object_id, found.is_candidate, found.n_epochs) == (2**60 + 1, True, len(whole))
    assert (found.ra, found.dec) == (359.99999, -30)
    assert found.period_days == pytest.approx(truth.period_days, rel=1e-3)
    assert found.next_flare_mjd == pytest.approx(truth.next_flare_mjd, abs=1)
    assert "joined ZTF18abc of survey1.parquet at 0.30 arcsec" in found.notes

    assert main(["report", str(tmp_path / "results.parquet"), "--out", str(tmp_path / "report")]) == 0
    assert 'class="warning"' not in (tmp_path / "report" / "index.html").read_text()  # it plots the joined curve


@settings(max_examples=12)
@given(
    st.sampled_from([(0.0, 0.0), (359.9999, 10), (-0.0001, -10), (17, 90), (200, -89.9999), (123, 45)]),
    st.floats(0, 360),
)
def test_the_radius_holds_all_over_the_sky(tmp_path_factory, place, angle_deg):
    new = survey(61000, (1, *place))
    old = survey(59000, (1, *moved(*place, 1.02, angle_deg + 180)), (2, *moved(*place, 0.98, angle_deg)))
    (curve,) = joined(paths(tmp_path_factory.mktemp("sky"), new, old)).values()
    assert curve.mjd.tolist() == [59010, 59011, 59012, 61000, 61001, 61002]


def test_positions_that_scatter_across_ra_zero_are_averaged(tmp_path):
    old = survey(59000, (5, 0, 0)).assign(ra=[359.9999, 0.0001, np.nan])
    assert len(joined(paths(tmp_path, survey(61000, (1, 0, 0)), old))[1]) == 6


def test_each_curve_has_its_own_offsets_and_a_shared_visit_counts_once(tmp_path):
    new = survey(61000, (1, 10, 10), band="ztf:r").assign(redshift=np.nan, log_mass=8.0)
    by_band = pd.concat([survey(59000, (7, 10, 10), band="g"), survey(59000, (8, 10, 10))]).assign(redshift=1.5)
    again = survey(61001.0003 + 2_400_000.5, (1, 10, 10), band="ztf:r").assign(log_mass=9.0, redshift=2.0)
    (curve,) = joined(paths(tmp_path, new, by_band, again)).values()
    assert (len(curve.bands), len(curve), curve.n_dropped) == (4, 10, 2)
    assert curve.mjd[curve.band == "ztf:r"].tolist() == [61000, 61001, 61002]
    assert (curve.redshift, curve.log_mass) == (1.5, 8)


def test_ambiguous_matches_are_reported_and_the_nearest_wins(tmp_path, capsys):
    new = survey(61000, (1, 10, 0), (2, *moved(10, 0, 1.2)), (3, 20, 0), (4, 30, 0), (5, np.nan, np.nan))
    old = survey(
        59000, (11, *moved(10, 0, 0.8)), (12, *moved(20, 0, 0.9)), (13, *moved(20, 0, 0.1)), (14, 30, 0), (15, 40, 0)
    )
    inputs = paths(tmp_path, new, old)
    found = search(inputs, tmp_path / "results.csv")
    assert {name: result.first_mjd for name, result in found.items()} == {
        1: 61000, 2: 59000, 3: 59020, 4: 59030, 5: 61040
    }  # fmt: skip
    assert [name for name, result in found.items() if "ambiguous" in " ".join(result.notes)] == [1, 2, 3]
    assert "left out 12 of survey1.parquet at 0.90 arcsec" in found[3].notes[-1]
    said = capsys.readouterr().err
    assert "3 objects with ambiguous matches" in said and "1 curve near no object" in said
    assert "1 object with no position" in said
    assert [len(curve) for curve in joined(inputs, only=[1]).values()] == [3]  # its neighbour still takes the curve


def test_inputs_too_large_for_memory_give_the_same_curves(tmp_path, monkeypatch):
    places = [(f"q{k}", k, k / 10) for k in range(300)]
    old = survey(50000, *[(k, ra, dec) for k, (_, ra, dec) in enumerate(places[::-2])]).sample(frac=1, random_state=1)
    inputs = paths(tmp_path, survey(61000, *places), old)
    expected = {name: curve.mjd.tolist() for name, curve in joined(inputs).items()}
    assert [len(expected[name]) for name, *_ in places] == [3, 6] * 150
    monkeypatch.setattr(grouping, "MEMORY_ROWS", 100)
    assert {name: curve.mjd.tolist() for name, curve in joined(inputs).items()} == expected


def test_a_table_of_objects_places_only_curves_with_no_position(tmp_path):
    bare = [survey(mjd, (name, 0, 0)).drop(columns=["ra", "dec"]) for mjd, name in ((61000, 1), (59000, 2))]
    objects = saved(tmp_path, pd.DataFrame({"object_id": [1, 2], "ra": 50.0, "dec": 5.0}), "objects.csv")
    (curve,) = joined(paths(tmp_path, *bare, survey(57000, (1, 99, 9))), objects=objects).values()
    assert (len(curve), curve.mjd[0]) == (6, 59000)


@pytest.mark.parametrize(
    ("kept", "radius", "words"),
    [("pb", 1, "survey1.parquet: has no positions"), ("bp", 1, "survey0.parquet: has no positions"),
     ("pe", 1, "survey1.parquet: has no errors"), ("ep", 1, "survey0.parquet: has no errors"),
     ("p", 1, "give several"), ("pp", 0, "more than 0"), ("pp", "nan", "more than 0")],
)  # fmt: skip
def test_what_cannot_be_joined_is_refused(tmp_path, capsys, kept, radius, words):
    placed = survey(61000, (1, 10, 10))
    tables = {"p": placed, "b": placed.drop(columns=["ra", "dec"]), "e": placed.drop(columns="mag_err")}
    inputs = paths(tmp_path, *(tables[kind] for kind in kept))
    assert main(["search", *inputs, "--match-radius-arcsec", str(radius), "--out", str(tmp_path / "r.csv")]) == 1
    assert words in capsys.readouterr().err.splitlines()[-1]
    assert not list(tmp_path.glob("r.csv*"))


@pytest.mark.slow
def test_lsdb_picks_the_partitions_even_across_their_edges(tmp_path, monkeypatch, need):
    lsdb, nested_pandas = need("lsdb"), need("nested_pandas")
    places = [(1, *moved(0, 60, 0.2, 270)), (2, 100, -40), (3, 200, 10), (4, 300, -70)]  # RA 0 is an edge at Dec 60
    rows = nest(survey(59000, *places).drop(columns=["ra", "dec"])).assign(
        ra=[p[1] for p in places], dec=[p[2] for p in places]
    )
    frame = nested_pandas.NestedFrame.from_lists(rows, ["object_id", "ra", "dec"], name="lightcurve")
    lsdb.from_dataframe(frame, lowest_order=1, highest_order=2, margin_threshold=None).write_catalog(tmp_path / "old")
    new = survey(61000, ("a", *moved(0, 60, 0.2)), ("b", 100, -40), ("c", 150, 0))
    inputs, said = [*paths(tmp_path, new), str(tmp_path / "old")], []
    expected = {"a": 59000, "b": 59010, "c": 61020}
    assert {name: curve.mjd[0] for name, curve in joined(inputs, say=said.append).items()} == expected
    assert any("leaves 2 of 4 files" in line for line in said)
    assert len(joined([*paths(tmp_path, survey(61000, ("d", 150, 80))), inputs[1]])["d"]) == 3

    max((tmp_path / "old").rglob("Npix=*.parquet"), key=lambda path: int(path.stem[5:])).write_text("damaged")
    assert joined([*paths(tmp_path, new), inputs[1]])["a"].mjd[0] == 59000

    monkeypatch.setattr(hats, "find_spec", lambda name: None)
    assert {name: curve.mjd[0] for name, curve in joined([*paths(tmp_path, new), inputs[1]]).items()} == expected


@pytest.mark.parametrize(("n_first", "n_later", "blamed"), [(5000, 5000, "survey0"), (1, 5000, "survey1")])
def test_placeholder_positions_are_refused(tmp_path, capsys, n_first, n_later, blamed):
    inputs = paths(tmp_path, *(survey(60000, *((k, 0, 0) for k in range(n))) for n in (n_first, n_later)))
    assert main(["search", *inputs, "--match-radius-arcsec", "1", "--out", str(tmp_path / "results.csv")]) == 1
    said = capsys.readouterr().err.splitlines()[-1]
    assert blamed in said and "RA 0, Dec 0" in said and "placeholder" in said


def test_a_full_temporary_folder_stops_the_join_in_one_line(tmp_path, monkeypatch):
    monkeypatch.setattr(matches, "_TABLES", f"{matches._TABLES} PRAGMA max_page_count = 6;")
    inputs = paths(tmp_path, *[survey(60000, *((k, k / 10, 0) for k in range(500)))] * 2)
    with pytest.raises(MachineError, match="TMPDIR"):
        joined(inputs)
