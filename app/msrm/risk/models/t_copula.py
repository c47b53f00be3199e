"""Student margins joined by a t copula."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from msrm.risk.models.base import LEAST_DOF_FOR_SD, Simulated
from msrm.risk.numerics.quantile_tables import StudentMargins, radius
from msrm.risk.types import Floats, Mask


@dataclass(frozen=True)
class TCopula(Simulated):
    """`X = location + loadings @ T`, where `T[k]` is Student with `margin_dof[k]` degrees of freedom.

    The copula has `dof` degrees of freedom and the correlation `root @ root.T`.
    """

    root: Floats
    dof: float
    margin_dof: Floats
    loadings: Floats
    location: Floats

    @property
    def mean(self) -> Floats:
        return self.location

    @cached_property
    def sd(self) -> Floats:
        """An approximation, which takes the copula's correlation for that of the margins."""
        dof = np.maximum(self.margin_dof, LEAST_DOF_FOR_SD)
        return np.asarray(np.linalg.norm((self.loadings * np.sqrt(dof / (dof - 2))) @ self.root, axis=1))

    def project(self, matrix: Floats) -> Self:
        return replace(self, loadings=matrix @ self.loadings, location=matrix @ self.location)

    def moment_limit(self) -> Floats:
        return np.asarray(np.where(self.loadings != 0, self.margin_dof, np.inf).min(axis=1))

    def has_exponential_moment(self, directions: Floats) -> Mask:
        return np.asarray(~(directions @ self.loadings).any(axis=-1))

    @property
    def dimension(self) -> int:
        return 1 + int(self.root.shape[1])

    @cached_property
    def _margins(self) -> StudentMargins:
        return StudentMargins(self.dof, self.margin_dof)

    @cached_property
    def _turned_root(self) -> Floats:
        """The root turned so that a net's best coordinates drive the entries, and not the factors, the most."""
        exposure = self.loadings @ self.root
        norms = np.linalg.norm(exposure, axis=1, keepdims=True)
        directions = exposure / np.where(norms > 0, norms, 1)
        return np.asarray(self.root @ np.linalg.eigh(directions.T @ directions)[1][:, ::-1])

    def sample(self, uniforms: Floats) -> Floats:
        scores = special.ndtri(uniforms)
        student = scores[:, 1:] @ self._turned_root.T
        student *= radius(scores[:, :1], self.dof)
        return np.asarray(self.location + self._margins(student) @ self.loadings.T)
