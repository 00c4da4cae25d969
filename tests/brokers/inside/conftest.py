"""The brokers' clients reach for their live services by default. Here they get loopback, and nothing else."""

import os
import socket

import pytest

os.environ["BABAMUL_NO_VERSION_CHECK"] = "1"  # or importing it asks for its newest version


@pytest.fixture(scope="session", autouse=True)
def loopback_only():
    look_up = socket.getaddrinfo

    def guarded(host, *args, **options):
        assert host in ("127.0.0.1", "localhost"), f"a test tried to reach {host}"
        return look_up(host, *args, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket, "getaddrinfo", guarded)
        patch.setenv("no_proxy", "127.0.0.1,localhost")
        yield


@pytest.fixture
def kafka():
    """The address of librdkafka's own cluster, which speaks Kafka's protocol on loopback."""
    from confluent_kafka import Producer

    owner = Producer({"test.mock.num.brokers": 1, "log_level": 3})
    (broker,) = owner.list_topics(timeout=10).brokers.values()
    yield f"{broker.host}:{broker.port}"
    del owner
