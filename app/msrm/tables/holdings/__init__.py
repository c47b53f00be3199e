"""Holdings: shares, futures and options, one a row."""
