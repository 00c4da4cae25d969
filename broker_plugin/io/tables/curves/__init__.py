"""From a table's rows to each object's light curve."""
