"""Models and matrices from data."""
