"""`POST /v1/backtests`."""
