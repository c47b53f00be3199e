"""From bytes to checked requests, and from refusals to problem details."""
