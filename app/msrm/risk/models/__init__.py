"""Distributions of a vector of losses."""
