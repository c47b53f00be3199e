"""The limit on the work of one simulation."""

# Work is counted in about the nanoseconds of one core, from sizes alone, so that no clock changes a result.
BUDGET = 25e9
