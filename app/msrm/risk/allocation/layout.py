"""The named parts of the two vectors, each of length `members + 2`, that solvers pass around.

A residual holds the terms of the optimality conditions: `MEMBERS` (each member's own gradient), `POOLED` (the slope in
the total) and `VALUE` (the constraint). An outcome holds what they determine: `MEMBERS` (each allocation), `TOTAL` and
`MARGINAL` (the marginal loss, `1 / multiplier`).
"""

from typing import Final

MEMBERS: Final = slice(0, -2)
POOLED: Final = -2
VALUE: Final = -1
# The members' and the pooled entries of a residual together.
GRADIENT: Final = slice(0, -1)
TOTAL: Final = -2
MARGINAL: Final = -1
