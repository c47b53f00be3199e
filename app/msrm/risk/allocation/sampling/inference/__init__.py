"""Confidence intervals for an optimum found on a sample."""
