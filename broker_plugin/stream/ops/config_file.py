"""TOML as people save it: in any encoding and letter case, with a word processor's quotes or none."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from broker_plugin.errors import InputError

_MAX_BYTES = 2**20
_SETTING = re.compile(r"""\s*(?P<name>[\w.\-"']+)\s*=\s*(?P<value>\S.*?)\s*""")
_CURLY = "\u2018\u2019\u201c\u201d\u201e"
_QUOTED = re.compile(rf"""["'{_CURLY}](?P<text>[^"{_CURLY}]*)["'{_CURLY}]\s*(#.*)?""")
_BARE = re.compile(rf"""(?P<text>[^\s"'#\[{{{_CURLY}][^\s"']*)(\s+#.*)?""")


def read_flat_toml(path: str | Path) -> dict[str, Any]:
    """Names are in lower case, with their tables' names before them: `kafka.sasl.username`."""
    from broker_plugin.io.decoding import read_text

    if not Path(path).is_file() or Path(path).stat().st_size > _MAX_BYTES:
        raise InputError(f"{path}: there is no configuration file here; give a TOML file of up to 1 MB")
    lines = [line.replace("\u00a0", " ") for line in read_text(path).rstrip("\x1a\0").split("\n")]
    mended: set[int] = set()
    while True:
        try:
            return _flattened(tomllib.loads("\n".join(lines) + "\n"), "", path)
        except tomllib.TOMLDecodeError as error:
            place = re.search(r"at line (\d+)", str(error))
            number = min(int(place[1]), len(lines)) - 1 if place else len(lines) - 1
            line = _mended(lines[number]) if number not in mended and len(mended) < 200 else None
            if line is None:  # the line itself is not shown: it may hold a password
                raise InputError(
                    f'{path}: it is not TOML: {error}; write name = "value", and # before a remark'
                ) from None
            lines[number] = line
            mended.add(number)


def _mended(line: str) -> str | None:
    """A value that TOML refuses is taken as text, which its setting then converts."""
    if line.startswith("```"):  # copied from a page along with the settings
        return ""
    setting = _SETTING.fullmatch(line)
    value = setting and (_QUOTED.fullmatch(setting["value"]) or _BARE.fullmatch(setting["value"]))
    return f"{setting['name']} = {json.dumps(value['text'], ensure_ascii=False)}" if setting and value else None


def _flattened(table: dict[str, Any], prefix: str, path: str | Path) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        name = prefix + key.strip().lower()
        inner = _flattened(value, name + ".", path) if isinstance(value, dict) else {name: value}
        for twice in flat.keys() & inner.keys():
            raise InputError(f"{path}: {twice} is set twice; keep one")
        flat |= inner
    return flat
