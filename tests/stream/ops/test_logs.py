import json
import logging

from broker_plugin.stream.ops import logs
from broker_plugin.stream.ops.config import Config


def test_trouble_that_repeats_is_told_ever_more_seldom_and_all_of_it_is_counted(monkeypatch, capsys):
    monkeypatch.setattr(logs, "logger", logging.Logger("own"))
    monkeypatch.setattr(logs.compiling, "_say", None)
    logs.start_logging(Config())
    for second in [*range(3600), 7200]:  # an hour's outage, and later another
        for text in ("FAIL [consumer]: refused", *["REQTMOUT [producer]: timed out"] * (second == 5)):
            logs.logger.handle(
                logging.makeLogRecord({"msg": text, "levelno": 40, "levelname": "ERROR", "created": second})
            )
    for _ in range(3):
        logs.warn("set_aside")
    lines = [json.loads(line) for line in capsys.readouterr().err.splitlines()]
    failures = [line for line in lines if line.get("text", "").startswith("FAIL")]
    assert [line.get("repeats") for line in failures[:4]] == [None, 9, 19, 39] and len(failures) == 12
    assert len(failures) + sum(line.get("repeats", 0) for line in failures) == 3601
    assert len(lines) == len(failures) + 1 + 3 and {line["event"] for line in failures} == {"librdkafka"}
