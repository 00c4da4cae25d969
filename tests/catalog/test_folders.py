"""Folders of tables and of alerts are walked alike."""

import pytest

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
