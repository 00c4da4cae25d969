"""Fink's second filter, to be filter.py in fink_filters/rubin/livestream/filter_selflens_watch/."""

import pandas as pd

DESCRIPTION = "Select alerts of objects with one or two flares shaped like a self-lensing binary's"
HBASE_SUPPORT = False


def selflens_watch(selflens_is_watch: pd.Series) -> pd.Series:
    """True for objects that are no candidates yet. `selflens_p_binary` ranks them."""
    return selflens_is_watch == 1
