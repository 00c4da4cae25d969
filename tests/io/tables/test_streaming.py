import tracemalloc

import numpy as np
import pytest
from catalog.samples import assert_holds, photometry, read
from hypothesis import given
from hypothesis import strategies as st

from broker_plugin.io.tables import dataset
from broker_plugin.io.tables.curves import grouping
from broker_plugin.io.tables.curves.grouping import group
from broker_plugin.io.tables.formats import source
from broker_plugin.io.tables.read import read_curves


def shrink(patch, batch_rows, memory_rows):
    patch.setattr(source, "BATCH_ROWS", batch_rows)
    patch.setattr(grouping, "MEMORY_ROWS", memory_rows)
    patch.setattr(grouping, "_MAX_PILES", 4)
    patch.setattr(dataset, "_SPOOL_BYTES", 1)


@given(
    st.sampled_from(["object_id", "mjd", "band"]),
    st.sampled_from([[3, 1, 2**62, -4, 5], ["a", "007", "7", "b c", "é"]]),
    st.integers(7, 70),
    st.sampled_from([10, 30, 1000]),
    st.integers(0, 60),
)
def test_objects_come_whole_for_any_order_batch_size_and_split(order, ids, batch_rows, memory_rows, cut):
    table = photometry(ids, 12).sort_values(order)
    with pytest.MonkeyPatch.context() as patch:
        shrink(patch, batch_rows, memory_rows)
        assert_holds(read([table[:cut], table[cut:]]), table)


def test_a_batch_of_more_objects_than_one_pass_of_the_sort_can_order():
    owners = np.random.default_rng(0).integers(-1, 100_000, 200_000)
    epochs = group(np.arange(100_000), owners, [""], {"mjd": np.arange(200_000)})
    np.testing.assert_array_equal(owners[epochs.columns["mjd"]], np.repeat(epochs.ids, epochs.counts))
    assert sorted(epochs.columns["mjd"]) == list(np.flatnonzero(owners >= 0))


def test_an_id_that_is_a_number_in_one_file_and_text_in_another_is_one_object(tmp_path):
    table = photometry(["1", "2", "x"])
    table[:60].to_csv(tmp_path / "a.csv", index=False)
    table[60:].to_csv(tmp_path / "b.csv", index=False)
    assert_holds(read(tmp_path), table)


def test_only_some_objects(monkeypatch):
    shrink(monkeypatch, 25, 30)
    table = photometry(range(1, 9)).sort_values("mjd")
    assert_holds({c.object_id: c for c in read_curves(table, only=["2", 7, 99])}, table.query("object_id in (2, 7)"))


def test_a_file_that_breaks_half_way_is_left_out_whole(tmp_path):
    photometry([1]).to_parquet(tmp_path / "good.parquet")
    photometry([2, 3], 400).to_parquet(tmp_path / "broken.parquet", row_group_size=400)
    content = bytearray((tmp_path / "broken.parquet").read_bytes())
    content[len(content) // 2 : len(content) * 3 // 4] = bytes(len(content) * 3 // 4 - len(content) // 2)
    (tmp_path / "broken.parquet").write_bytes(content)
    said = []
    assert_holds(read(tmp_path, said), photometry([1]))
    assert said[-1].startswith("skipped ") and "broken.parquet" in said[-1]


@pytest.mark.parametrize("order", ["object_id", "mjd"])
def test_no_more_than_a_bounded_number_of_rows_is_held(tmp_path, monkeypatch, order):
    shrink(monkeypatch, 5000, 10_000)
    peaks = []
    for n_objects in (20, 200):
        photometry(np.arange(n_objects), 1000).sort_values(order).to_parquet(tmp_path / "table.parquet")
        tracemalloc.start()
        assert sum(map(len, read_curves(tmp_path / "table.parquet"))) == n_objects * 1000
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 2 * peaks[0]
