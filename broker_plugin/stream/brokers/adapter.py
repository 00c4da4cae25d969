"""Moved to broker_plugin.brokers.adapter."""

from broker_plugin.brokers.adapter import Adapter

__all__ = ["Adapter"]
