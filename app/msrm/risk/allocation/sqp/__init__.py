"""The optimiser: sequential quadratic programming on an estimate of the constraint."""
