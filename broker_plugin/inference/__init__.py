"""Priors, the likelihood, one optimiser, one sampler and the forecast: what the search and `fit` share."""
