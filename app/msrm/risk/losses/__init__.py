"""Loss functions. Each is a set of coefficients of the one form in `base`, which is all that solvers see."""
