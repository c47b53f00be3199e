"""Cells, and one cell as a number, a date or a name."""
