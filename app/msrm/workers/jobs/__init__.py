"""Durable jobs. Our tables say what a job is and what came of it; a DBOS queue says who solves which item next."""
