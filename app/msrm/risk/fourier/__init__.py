"""Partial moments of one and two variables, by inverting their moment generating function."""
