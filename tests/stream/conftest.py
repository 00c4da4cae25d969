import pytest
from stream.kit import mock_stream
from stream.server import Server, noida_path

from broker_plugin.store.store import Store
from broker_plugin.stream.replay import replay


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "store") as opened:
        yield opened


@pytest.fixture
def server(tmp_path, missing):
    if noida_path() is None:
        missing("noida-db, from the test extra")
    started = Server(tmp_path)
    started.create(alerts=3, out=2)
    yield started
    started.close()


@pytest.fixture(scope="session")
def replayed_store(tmp_path_factory):
    """The mock stream through `replay`: what every way through Kafka must equal."""
    folder = tmp_path_factory.mktemp("replayed")
    (folder / "alerts").write_bytes(b"".join(value for _, value in mock_stream()))
    replay([folder / "alerts"], folder / "store")
    return folder / "store"
