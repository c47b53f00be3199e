"""Loss probabilities of option books by nested simulation."""
