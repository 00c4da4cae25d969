import gzip
import json

import pytest
from catalog.samples import assert_holds, nest, photometry, read

from broker_plugin.errors import InputError
from broker_plugin.io.tables.formats import json_tables

TABLE = photometry((2**60 + 1, 2**60 + 2))
ROWS = TABLE.to_dict("records")
SAME = {
    **{form: TABLE.to_json(orient=form) for form in ("records", "columns", "index", "split", "table")},
    "lines": TABLE.to_json(orient="records", lines=True),
    "indented, in UTF-16": json.dumps(ROWS, indent=2).encode("utf-16"),
    "compressed": gzip.compress(json.dumps(ROWS).encode()),
    "pasted": f"// my quasars\n```json\n{json.dumps(ROWS)}\n```\n",
    "arrays": json.dumps(TABLE.to_dict("list")),
    "header and rows": json.dumps([list(TABLE), *(list(row.values()) for row in ROWS)]),
    "envelope": json.dumps({"status": "ok", "result": {"count": 80, "data": ROWS}}),
    "lists in each object": nest(TABLE).to_json(orient="records"),
    "numbers as text in some rows": json.dumps([{k: str(v) for k, v in row.items()} for row in ROWS[:9]] + ROWS[9:]),
}


@pytest.mark.parametrize("name", SAME)
def test_a_table_as_json(tmp_path, name):
    (tmp_path / "a.json").write_bytes(SAME[name] if isinstance(SAME[name], bytes) else SAME[name].encode())
    assert_holds(read(tmp_path), TABLE)


def test_json_beside_tables_is_passed_over(tmp_path):
    TABLE.to_csv(tmp_path / "a.csv")
    (tmp_path / "about.json").write_text('{"survey": "mine"}')
    said = []
    assert_holds(read(tmp_path, said), TABLE)
    assert len(said) == 1


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("[]", "no records"),
        (SAME["records"][:200], "not valid JSON"),
        ('{"detail": "Not found"}', "no column of times"),
        (SAME["records"], "split it"),
    ],
    ids=range(4),
)
def test_json_that_is_no_table_is_refused(tmp_path, monkeypatch, content, words):
    monkeypatch.setattr(json_tables, "MAX_JSON_CHARS", 1000)
    (tmp_path / "a.json").write_text(content)
    with pytest.raises(InputError, match=f"a.json: .*{words}"):
        read(tmp_path / "a.json")
