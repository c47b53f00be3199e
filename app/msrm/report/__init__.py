"""The workbook for a committee: one result, with its inputs, assumptions, warnings and version."""
