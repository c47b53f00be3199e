"""`POST /v1/tail-risk`."""
