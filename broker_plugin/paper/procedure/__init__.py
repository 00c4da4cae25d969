"""The paper's exact procedure: Keplerian templates, one band, one damped random walk. Start at method.py."""
