"""`POST /v1/fits`."""
