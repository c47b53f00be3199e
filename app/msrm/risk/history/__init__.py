"""From past periods to a model of the next ones, and how far other such histories would move a result."""
