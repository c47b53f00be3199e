"""The loss `constant + linear . x + x' quadratic x` of Gaussian changes `x`."""

import numpy as np

from msrm.risk.numerics.work import work
from msrm.risk.types import Floats
from msrm.risk.var_cvar.conditional.separable import GRID, SeparableBook
from msrm.risk.var_cvar.result import CONTRIBUTIONS
from msrm.risk.var_cvar.rqmc import OutputGroup


class QuadraticBook(SeparableBook):
    """Separable in the eigenvectors of `root' quadratic root`, for a symmetric `quadratic`.

    Factor `i` contributes `x_i (linear_i + (quadratic x)_i)`, so two factors share their cross term equally. A constant
    that is not 0 is one more contribution. The other quantities are the derivatives in the mean.
    """

    def __init__(self, constant: float, linear: Floats, quadratic: Floats, mean: Floats, root: Floats) -> None:
        if root.shape[1] == 0:
            root = np.zeros((len(mean), 1))
        self._constant, self._linear, self._quadratic, self._mean = constant, linear, quadratic, mean
        self._curvature, axes = np.linalg.eigh(root.T @ quadratic @ root)
        self._root = root @ axes
        self.loadings = np.eye(len(axes))
        typical = np.abs(mean) + np.linalg.norm(root, axis=1)
        slopes = np.abs(linear) + np.abs(quadratic) @ typical
        self.groups = {
            CONTRIBUTIONS: OutputGroup(len(mean) + (constant != 0), abs(constant) + float(typical @ slopes)),
            "mean": OutputGroup(len(mean), float(slopes.max())),
        }
        self.cost = work(values=len(mean), products=2 * len(mean) ** 2)
        shares = self.groups[CONTRIBUTIONS].count
        self.owners = np.full(shares + len(mean), -1)
        # The log density's derivative in the mean is `root'^-1 z`. A singular covariance leaves no density.
        dense = root.shape[1] == len(mean) and root.any()
        self._inverse_root = np.linalg.inv(self._root) if dense else np.zeros((len(axes), 0))
        self.likelihood_ratio_columns = shares + np.arange(self._inverse_root.shape[1])

    def curves(self) -> Floats:
        pulled = self._quadratic @ self._mean
        curves = np.outer((self._linear + 2 * pulled) @ self._root, GRID) + np.outer(self._curvature, GRID**2)
        curves[0] += self._constant + self._mean @ (self._linear + pulled)
        return np.asarray(curves)

    def evaluate(self, scores: Floats) -> tuple[Floats, Floats]:
        changes = self._mean + scores @ self._root.T
        pulled = changes @ self._quadratic
        shares = changes * (self._linear + pulled)
        constant = np.full((len(scores), int(self._constant != 0)), self._constant)
        return self._constant + shares.sum(axis=1), np.hstack([shares, constant, self._linear + 2 * pulled])

    def likelihood_ratio(self, scores: Floats, quantities: Floats) -> tuple[Floats, Floats, Floats]:
        score = scores @ self._inverse_root
        return np.zeros_like(score), score, np.full_like(score, np.inf)
