"""The process pool and durable jobs."""
