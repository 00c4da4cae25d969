"""Tables of photometry, in any common format and spelling, to light curves. Start at `read.read_curves`."""
