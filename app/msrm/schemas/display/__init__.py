"""The terms in which each kind's `tables.py` says what to show of a reply, once for a terminal, CSV and a workbook."""
