"""Pairs without two-dimensional integrals, for members that are Gaussian given one mixing variable.

Expanding the transform's cross term `exp(rho y_j y_k)` in its power series gives Mehler's formula. With
`A_p(h) = E[(Z - h)+^p / p!]` for a standard normal `Z`, and its derivatives for negative `p`:

    E[(Z_j - h_j)+^p / p! * (Z_k - h_k)+^q / q!] = sum over n of rho^n / n! * A_(p-n)(h_j) * A_(q-n)(h_k)

`A_(p-2) = h A_(p-1) + p A_p`, and `A_(-1-n)(h) = He_n(h) phi(h)`. Cramer's inequality bounds that by `sqrt(n!) E(h)`,
with the envelope `E(h) = exp(-h^2 / 4) / sqrt(2 pi)`, so the remainder is below a geometric series in `|rho|`.
"""
