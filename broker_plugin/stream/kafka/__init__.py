"""The filter on Kafka. Start at service.py."""

from broker_plugin.stream.kafka.clients import publish

__all__ = ["publish"]  # where the ANTARES relay of 0.1.0 looks for it
