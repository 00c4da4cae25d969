"""The durable store of photometry, verdicts and messages."""
