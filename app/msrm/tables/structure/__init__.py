"""Where the table is in its file, and what its rows and columns are."""
