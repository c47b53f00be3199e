"""Estimators of the expected loss and its derivatives, which the optimiser calls."""
