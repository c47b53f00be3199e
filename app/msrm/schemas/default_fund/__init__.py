"""`POST /v1/default-funds`."""
