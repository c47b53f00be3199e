"""The piecewise linear loss over members and pairs of members."""

import numpy as np
from scipy import sparse

from msrm.risk.losses.base import Hinges, Loss


def pairwise_linear(size: int, alpha: float, beta: float) -> Loss:
    """`sum(h(x_i)) + alpha * sum over j < k of h(x_j + x_k)`, with `h(u) = u+ - beta u- = beta u + (1 - beta) u+`.

    It is the loss of Armenti, Crepey, Drapeau and Papapantoleon, "Multivariate Shortfall Risk Allocation and Systemic
    Risk". It sees dependence even where the members' losses sum to zero.
    """
    members = sparse.eye_array(size, format="csr")
    first, second = np.triu_indices(size, 1)
    hinges = Hinges.of((members, 1 - beta), (members[first] + members[second], alpha * (1 - beta)))
    return Loss(np.zeros(size), hinges, pooled_slope=beta * (1 + alpha * (size - 1)))
