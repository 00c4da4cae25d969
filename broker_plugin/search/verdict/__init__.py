"""From a fitted binary to a verdict: its rivals, the score, the vetting and the watch list."""
