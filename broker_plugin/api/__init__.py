"""The Python calls. Import them from `selflens`."""

from broker_plugin.api.finding import Finding
from broker_plugin.api.searching import fetch_photometry, read_curves, search_object, search_table

__all__ = ["Finding", "fetch_photometry", "read_curves", "search_object", "search_table"]
