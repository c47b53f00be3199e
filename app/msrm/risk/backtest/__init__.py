"""Forecasts from a rolling window, held against what then happened."""
