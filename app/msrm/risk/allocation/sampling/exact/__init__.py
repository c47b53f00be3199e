"""Exact optima on a finite sample."""
