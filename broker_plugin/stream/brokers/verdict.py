"""Moved to broker_plugin.brokers.verdict."""

from broker_plugin.brokers.verdict import FIELDS, Verdict

__all__ = ["FIELDS", "Verdict"]
