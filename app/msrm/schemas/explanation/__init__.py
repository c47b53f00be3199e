"""`POST /v1/explanations`."""
