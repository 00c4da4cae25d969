import json

import fastavro
import pyarrow.parquet as pq
import pytest
from brokers.inside.spark import local_spark
from brokers.inside.tables import write_alerts
from brokers.mocks import BINARY, FAST, SINGLE, every_packet, flare_mjd, packet_near, real_packets
from fink_utils.spark import schema_converter
from fink_utils.spark.utils import FinkUDF, expand_function_from_string
from pyspark.sql import functions as F
from pyspark.sql.types import BooleanType

from filters.fink.processor import add_selflens


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    session = local_spark(tmp_path_factory.mktemp("spark"))
    yield session
    session.stop()


@pytest.fixture(scope="module")
def alerts(spark, tmp_path_factory):
    """One batch, in which an asteroid's null would turn a column of ids into floats."""
    records = [every_packet(one)[-1].record() for one in (FAST, SINGLE)] + [packet_near(flare_mjd(4)).record()]
    asteroid = {"diaSource": records[0]["diaSource"] | {"diaObjectId": None}}
    path = write_alerts(tmp_path_factory.mktemp("fink") / "alerts.parquet", [*records, asteroid, {}])
    return spark.read.parquet(str(path))


def verdicts(df):
    rows = df.select("selflens.*").collect()
    return [{name.removeprefix("selflens_"): value for name, value in row.asDict().items()} for row in rows]


def test_real_packets_keep_their_ids(spark, shared, tmp_path):
    long_histories = write_alerts(tmp_path / "real.parquet", real_packets(shared))
    for path in (long_histories, shared / "formats" / "fink_lsst_data_transfer.parquet"):
        ids = [row["diaObjectId"] for row in pq.read_table(path)["diaSource"].to_pylist()]
        found = verdicts(add_selflens(spark.read.parquet(str(path))))
        assert [(one["label"], one["object_id"]) for one in found] == [("none", str(one)) for one in ids]


def test_finks_own_sample_passes(spark, shared):
    path = shared / "alerts" / "fink_lsst_v10_0.parquet"
    ids = [row["diaObjectId"] for row in pq.read_table(path)["diaSource"].to_pylist()]
    found = verdicts(add_selflens(spark.read.parquet(str(path))))
    assert [(one["label"], one["object_id"]) for one in found] == [
        ("none", str(one)) if one else ("asteroid", None) for one in ids
    ]


def test_a_packet_alone_shows_only_the_short_orbit(alerts, searched_period):
    fast, single, slow, asteroid, empty = verdicts(add_selflens(alerts))
    assert fast["label"] in ("candidate", "flare")
    assert fast["period_days"] == searched_period[FAST]
    assert [one["label"] for one in (single, slow, asteroid, empty)] == ["none", "none", "asteroid", "bad_packet"]
    assert [one["object_id"] for one in (fast, single, slow)] == [str(FAST), str(SINGLE), str(BINARY)]


def test_the_filter_passes_the_short_orbit_and_the_watched_flare(spark, alerts, watch_list, watched, tmp_path):
    add_selflens(alerts, str(watch_list)).write.parquet(str(tmp_path / "science"))
    df = spark.read.parquet(str(tmp_path / "science"))
    function, columns = expand_function_from_string(df, "filters.fink.filter.selflens_candidate")  # as Fink does
    fast, slow = verdicts(df.filter(FinkUDF(function, BooleanType(), "selflens").for_spark(*columns)))
    assert (fast["object_id"], slow["object_id"]) == (str(FAST), str(BINARY))
    assert (slow["label"], slow["origin"], slow["period_days"]) == ("flare", "watch_list", watched.period_days)
    fastavro.parse_schema(json.loads(schema_converter.to_avro(df.schema)))  # Fink can send our column on


def test_the_second_filter_passes_the_watched_object(spark, alerts, list_of_two_flares):
    df = add_selflens(alerts, list_of_two_flares)
    function, columns = expand_function_from_string(df, "filters.fink.filter_watch.selflens_watch")
    passed = verdicts(df.filter(FinkUDF(function, BooleanType(), "selflens").for_spark(*columns)))
    assert [(one["object_id"], one["label"], one["watch_score"]) for one in passed] == [(str(BINARY), "none", 4.0)]


def test_ids_that_arrive_as_floats_are_refused_not_rounded(alerts):
    for name in ("diaSource", "diaObject"):
        rounded = F.coalesce(F.col(f"{name}.diaObjectId").cast("double"), F.lit(float("nan")))
        alerts = alerts.withColumn(name, F.col(name).withField("diaObjectId", rounded))
    found = verdicts(add_selflens(alerts))
    assert [one["label"] for one in found] == ["bad_packet"] * 3 + ["asteroid", "bad_packet"]
    assert {one["object_id"] for one in found} == {None}
