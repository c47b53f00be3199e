"""Numerical tools that know nothing of risk."""
