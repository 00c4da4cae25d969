"""Moved to broker_plugin.store.store."""

from broker_plugin.store.store import Store

__all__ = ["Store"]
