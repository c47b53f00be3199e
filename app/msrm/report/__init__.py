"""A reply's `Display` as text for a terminal, as CSV, and as a workbook for a committee."""
