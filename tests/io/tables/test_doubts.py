"""What is said of a table that no archive's description fits."""

import numpy as np
import pandas as pd
import pytest
from catalog.samples import photometry, read

from broker_plugin import search_table
from broker_plugin.cli.main import main
from broker_plugin.errors import InputError

TABLE = photometry([7], 100)
SOME = TABLE.index % 10 == 3


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (TABLE.assign(qual_flag=SOME * 4), "--columns flag=qual_flag"),
        (TABLE.assign(Blend=SOME), "--columns flag=Blend"),
        (TABLE.assign(is_negative=SOME), "--columns sign=is_negative"),
        (TABLE.assign(unit=np.where(SOME, "mmag", "mag")), "several units"),
        (TABLE.assign(mag_err=TABLE["mag_err"].where(TABLE["band"] != "g")), "every row of the band 'g'"),
        (TABLE.assign(mag_err=TABLE["mag_err"] * 150), "errors are implausible"),
        (TABLE.assign(mag_err=TABLE["mag_err"] * 1000), "mmag"),
        (TABLE.assign(mag_err=TABLE["mag_err"] / 1000), "errors are implausible"),
        (TABLE.assign(band=SOME + 4), "codes that are not known"),
        (TABLE.assign(mjd=TABLE["mjd"] - 50_000), "--time-zero"),
        (photometry([1, 2, 3], 100).drop(columns="object_id"), "start again 2 times"),
        (TABLE.rename(columns={"mjd": "time [ticks]"}), "'ticks' is not known"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_doubt_is_said(table, words):
    said = []
    read(table, said)
    assert len(said) == 2 and words in said[1]


def test_unknown_bands_are_named_once_whichever_object_or_file_has_them():
    later, said = photometry([8, 9], 100), []
    later.loc[100:, "band"] = ["K", "UVW2", "ztf:g", "R", "--"] * 20
    unmeasured = TABLE.assign(object_id=10, band=np.where(SOME, "H", "V"), mjd=TABLE["mjd"].mask(SOME))
    read([TABLE, later, later.assign(object_id=later["object_id"] + 10), unmeasured], said)
    (line,) = [line for line in said if "treats as r" in line]
    assert ": K, UVW2;" in line


def test_a_flag_that_never_changes_or_is_used_raises_no_doubt():
    for table, options in ((TABLE.assign(flags=0), {}), (TABLE.assign(flags=SOME), {"columns": "flag=flags"})):
        said = []
        read(table, said, **options)
        assert not [line for line in said if "not used" in line]


def test_python_warns_of_a_doubt():
    with pytest.warns(match="quality is not used"):
        search_table(TABLE[:5].assign(quality=range(5)))


def test_years_or_days_are_not_guessed():
    table = TABLE.drop(columns="mjd").assign(time=2000 + (TABLE["mjd"] - 51544.5) / 365.25)
    with pytest.raises(InputError, match="--time-format year or days"):
        read(table)
    np.testing.assert_allclose(read(table, time_format="year")[7].mjd, TABLE["mjd"])


def test_a_shortened_julian_date_needs_its_zero():
    table = TABLE.drop(columns="mjd").assign(HJD=TABLE["mjd"] - 49_999.5)
    with pytest.raises(InputError, match="--time-zero 2450000"):
        read(table)
    np.testing.assert_allclose(read(table, time_zero=2_450_000)[7].mjd, TABLE["mjd"])
    np.testing.assert_allclose(read(table, time_zero=0)[7].mjd, table["HJD"])


def test_explain_accounts_for_every_row(tmp_path, capsys):
    table = pd.concat([TABLE, TABLE[-4:]], ignore_index=True).assign(catflags=0)
    for rows, name, value in ([0], "mjd", np.nan), ([1, 2], "mag", 99), ([3, 4, 5], "mag_err", 0), ([6], "catflags", 1):
        table.loc[rows, name] = value
    table.to_csv(tmp_path / "a.csv")
    assert main(["search", str(tmp_path / "a.csv"), "--explain", "--out", str(tmp_path / "results.csv")]) == 0
    head, _, dropped = capsys.readouterr().out.partition("rows dropped:\n")
    assert "ZTF light curves" in head and "1 object, 93 epochs kept" in head
    assert {why: int(n) for n, why in (line.split(None, 1) for line in dropped.splitlines())} == {
        "no time": 1, "a sentinel, such as 99": 2, "no error above zero": 3, "catflags is set": 1,
        "a repeat of another row": 4,
    }  # fmt: skip
    assert not (tmp_path / "results.csv").exists()


def test_explain_counts_the_rows_that_belong_to_no_object(tmp_path, capsys):
    ids = np.select([TABLE.index < 3, TABLE.index < 8], ["", "0"], "7")
    TABLE.drop(columns="object_id").assign(diaObjectId=ids).to_csv(tmp_path / "a.csv", index=False)
    assert main(["search", str(tmp_path / "a.csv"), "--explain"]) == 0
    head, _, dropped = capsys.readouterr().out.partition("rows dropped:\n")
    assert "92 epochs kept" in head
    assert " ".join(dropped.split()) == "5 solar-system objects 3 no id, or the wrong number of cells"


@pytest.mark.parametrize(("n_good", "status"), [(0, 1), (1, 0)])
def test_search_fails_only_if_every_object_does(tmp_path, capsys, n_good, status):
    table = photometry([1, 2], 4)
    table.loc[[0, 4][n_good:], "mjd"] = 5000
    table.to_csv(tmp_path / "a.csv")
    assert main(["search", str(tmp_path / "a.csv"), "--out", str(tmp_path / "results.csv")]) == status
    assert ("every object failed" in capsys.readouterr().err) == bool(status)
    assert len(pd.read_csv(tmp_path / "results.csv")) == 2
