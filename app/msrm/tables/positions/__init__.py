"""Positions: wide, with a member a row, or long, with a position a row."""
