"""Options and their prices."""
