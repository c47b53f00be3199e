"""`POST /v1/valuations`."""
