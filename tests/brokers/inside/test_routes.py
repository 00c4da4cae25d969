"""Where a broker cannot keep our history, or install us: its output stream into `selflens stream`."""

import io
import json
import subprocess
import sys
from itertools import islice
from unittest.mock import Mock

import fastavro
import pyarrow.parquet as pq
from antares_client.models import Alert, Locus
from brokers.inside.tables import write_alerts
from brokers.mocks import BINARY, FAST, SINGLE, as_locus, few_packets
from fink_utils.spark import schema_converter
from pyspark.sql.pandas.types import from_arrow_schema

from broker_plugin.store.store import Store
from broker_plugin.stream.kafka.clients import publish
from broker_plugin.stream.ops.config import Config
from filters.antares import relay


def from_fink(object_id, folder):
    """Plain Avro, with the schema that Fink derives from its table as the key."""
    table = pq.read_table(write_alerts(folder / "fink.parquet", [one.record() for one in few_packets(object_id)]))
    key = schema_converter.to_avro(from_arrow_schema(table.schema))
    schema = fastavro.parse_schema(json.loads(key))
    for record in table.to_pylist():
        fastavro.schemaless_writer(value := io.BytesIO(), schema, record)
        yield key, value.getvalue()


def from_antares(*object_ids):
    """The client's own loci, with their alerts already fetched, after a message that it cannot decode."""
    polled = [ValueError("Cannot decode Kafka message")]
    for object_id in object_ids:
        fields = as_locus([packet.record() for packet in few_packets(object_id)])
        alerts = [Alert(alert["id"], alert["mjd"], alert["properties"]) for alert in fields["alerts"]]
        polled.append(("client.quasars", Locus(fields["id"], fields["ra"], fields["dec"], {}, [], alerts=alerts)))
    return islice(relay.messages(Mock(**{"poll.side_effect": polled})), len(object_ids))


def test_finks_and_antares_streams_feed_selflens_stream(kafka, tmp_path, searched_period):
    messages = [*from_fink(BINARY, tmp_path), *from_antares(FAST, SINGLE)]
    publish(messages, "alerts", Config(bootstrap_servers=kafka))
    publish([(None, b"")], "candidates", Config(bootstrap_servers=kafka))  # makes the topic
    flags = f"--bootstrap-servers {kafka} --topic alerts --out-topic candidates --group test --stop-when-idle 1"
    flags += " --exhaustive"  # on its one year of detections, the first pass takes most of FAST's light for noise
    command = [sys.executable, "-m", "broker_plugin", "stream", *flags.split(), "--workers", "1", "--store", tmp_path]
    subprocess.run(command, check=True, timeout=200)
    with Store(tmp_path) as store:
        assert {result.object_id: result.period_days for result in store.candidates()} == searched_period
        assert store.result(SINGLE).status == "ok"
