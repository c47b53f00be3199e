"""`POST /v1/loss-probability`."""
