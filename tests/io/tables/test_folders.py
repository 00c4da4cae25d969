"""Folders of tables and of alerts are walked alike."""

import pytest

from broker_plugin import InputError
from broker_plugin.io.alerts.files import alert_files
from broker_plugin.io.tables.inputs import list_files


@pytest.mark.parametrize("listed", [alert_files, lambda paths: [file.path for file in list_files(paths)]])
def test_links_are_followed_once_and_numbers_come_in_order(tmp_path, listed):
    for name in ("top/a/n10", "top/a/n9", "top/a/.hidden", "top/a/_SUCCESS", "top/b/x", "elsewhere/y", "outside"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    for link, target in {"a/to_b": "top/b", "b/to_a": "top/a", "b/up": "", "c": "elsewhere"}.items():
        (tmp_path / "top" / link).symlink_to(tmp_path / target)
    assert [path.name for path in listed([tmp_path / "top"])] == ["n9", "n10", "x", "y"]


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("v1/main", "collection/v1/main"),
        ("{tmp}/apart/main/", "apart/main"),
        ("https\\://example.org/hats/main", "collection/main"),
    ],
)
def test_a_hats_collection_gives_its_primary_catalogue_wherever_that_is(tmp_path, name, place):
    (tmp_path / "collection").mkdir()
    (tmp_path / "collection/collection.properties").write_text(f"hats_primary_table_url={name.format(tmp=tmp_path)}\n")
    with pytest.raises(InputError, match="is not here"):
        list_files([tmp_path / "collection"])
    for catalogue in (tmp_path / place, tmp_path / "collection/margin"):
        (catalogue / "dataset/Norder=0/Dir=0").mkdir(parents=True)
        for file in ("hats.properties", "dataset/data_thumbnail.parquet", "dataset/Norder=0/Dir=0/Npix=4.parquet"):
            (catalogue / file).touch()
    (found,) = list_files([tmp_path / "collection"])
    assert (found.path, found.in_hats) == (tmp_path / place / "dataset/Norder=0/Dir=0/Npix=4.parquet", True)
