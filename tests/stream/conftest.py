from contextlib import closing

import local_kafka
import pytest
from stream.kit import mock_stream
from stream.server import Server, StandIn, apache_kafka, noida_path

from broker_plugin.store.store import Store
from broker_plugin.stream.replay import replay


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "store") as opened:
        yield opened


@pytest.fixture(scope="session")
def apache(tmp_path_factory, missing):
    """Apache Kafka takes seconds to start, so the tests share it."""
    if not local_kafka.can_run():
        missing("Java 17 and Maven, for Apache Kafka")
    kafka = apache_kafka(tmp_path_factory.mktemp("kafka"))
    kafka.start()
    yield kafka
    kafka.kill()


@pytest.fixture
def stand_in(tmp_path, missing):
    if noida_path() is None:
        missing("noida-db, from the test extra")
    kafka = StandIn(tmp_path)
    kafka.start()
    yield kafka
    kafka.stop()


@pytest.fixture
def server(request, tmp_path):
    """With the topics `alerts` and `out`. Apache Kafka for a slow test; for the others, which need only pip, not."""
    kafka = request.getfixturevalue("apache" if request.node.get_closest_marker("slow") else "stand_in")
    if kafka.process.poll() is not None:
        kafka.start()
    with closing(Server(kafka, tmp_path)) as own:
        if left := [name for name in own.admin().list_topics(timeout=30).topics if not name.startswith("__")]:
            own.delete(*left)
        own.create(alerts=3, out=2)
        yield own


@pytest.fixture(scope="session")
def replayed_store(tmp_path_factory):
    """The mock stream through `replay`: what every way through Kafka must equal."""
    folder = tmp_path_factory.mktemp("replayed")
    (folder / "alerts").write_bytes(b"".join(value for _, value in mock_stream()))
    replay([folder / "alerts"], folder / "store")
    return folder / "store"
