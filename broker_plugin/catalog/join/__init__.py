"""Several surveys' light curves of one object, joined by position. Start at `dataset.py`."""
