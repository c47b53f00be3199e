"""Users' files into labelled arrays."""
