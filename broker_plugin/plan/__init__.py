"""From results to nights at the telescope. Start at `plan.py`."""
