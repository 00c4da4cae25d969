"""Moved to broker_plugin.brokers.watch_list."""

from broker_plugin.brokers.watch_list import WatchList

__all__ = ["WatchList"]
