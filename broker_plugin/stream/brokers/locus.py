"""Moved to broker_plugin.brokers.locus."""

from broker_plugin.brokers.locus import packet_of

__all__ = ["packet_of"]
