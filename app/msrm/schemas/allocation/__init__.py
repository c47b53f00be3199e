"""`POST /v1/allocations`."""
