"""Moved to broker_plugin.brokers."""
