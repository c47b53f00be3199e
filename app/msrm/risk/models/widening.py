"""A model with the entries that only another one has.

Each new entry keeps its regression on the entries that the two share, and what that leaves unexplained. So where the
two agree on the shared entries, and are normal or Student, the result is the other model itself.
"""

from dataclasses import replace

import numpy as np

from msrm.risk.models.base import Model
from msrm.risk.models.mean_variance_mixture import Mixture, mixture
from msrm.risk.models.t_copula import TCopula
from msrm.risk.types import Floats, Ints


def widened(own: Model, other: Model, places: Ints, new: Ints) -> Model | None:
    """`own`, and then the entries `new` of `other`. None unless both are mixtures, or both t copulas.

    `places` says where each entry of `own` is in `other`, and is negative for one that is not.
    """
    if isinstance(own, Mixture) and isinstance(other, Mixture):
        matrix, rest = _regression(other.standardised_root * other.sd[:, None], places, new)
        model = own.project(matrix)
        first, *others = model.parts
        # What is unexplained shares the first part's mixing variable, so that the family stays what it was.
        unit = mixture(np.zeros(1), np.zeros(1), np.ones((1, 1)), first.mixing).sd[0]
        location = model.location + np.append(np.zeros(own.size), other.mean[new] - model.mean[own.size :])
        return Mixture(location, (replace(first, root=np.hstack([first.root, rest / unit])), *others))
    if isinstance(own, TCopula) and isinstance(other, TCopula):
        matrix, rest = _regression(other.root, places, new)
        root = np.hstack([matrix @ own.root, rest])
        return TCopula(
            root / np.linalg.norm(root, axis=1, keepdims=True),
            own.dof,
            np.append(own.margin_dof, other.margin_dof[new]),
            np.diag(np.append(own.loadings.diagonal(), other.loadings.diagonal()[new])),
            np.append(own.location, other.location[new]),
        )
    return None


def _regression(root: Floats, places: Ints, new: Ints) -> tuple[Floats, Floats]:
    """The matrix from the own entries to all, and a root of what it leaves unexplained. Both have a row for each."""
    shared, count = root[places[places >= 0]], len(places)
    sizes = np.linalg.norm(shared, axis=1)
    sizes[sizes == 0] = 1
    slopes = np.linalg.lstsq((shared / sizes[:, None]).T, root[new].T)[0].T / sizes
    matrix = np.eye(count + len(new), count)
    matrix[count:, places >= 0] = slopes
    rest = np.transpose(np.linalg.qr((root[new] - slopes @ shared).T, mode="r"))
    return matrix, np.vstack([np.zeros((count, rest.shape[1])), rest])
