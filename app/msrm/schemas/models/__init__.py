"""The models of a request: distributions, scenarios and histories."""
