"""Student margins joined by a t copula."""

from collections.abc import Callable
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

    def sample(self, scores: Floats) -> Floats:
        return self._losses(self._student(scores))

    def tail_controls(self, tail: float) -> Callable[[Floats], tuple[Floats, Mask]] | None:
        """With each margin replaced by its chord to its own quantile, an entry would be linear in the copula's Student
        vector, and so a Student itself. For an entry of one factor that changes no event."""
        chords = self.loadings * special.stdtrit(self.margin_dof, 1 - tail)
        scales = np.linalg.norm(chords @ self.root, axis=1)
        if not scales[self.sd > 0].all():
            return None
        # An entry with no risk has no tail to control, and any event of that probability will do.
        riskless = scales == 0
        chords[riskless], scales[riskless] = np.eye(1, len(self.root)), 1
        limits = special.stdtrit(self.dof, 1 - tail) * scales

        def sample(scores: Floats) -> tuple[Floats, Mask]:
            student = self._student(scores)
            return self._losses(student), student @ chords.T > limits

        return sample

    def _losses(self, student: Floats) -> Floats:
        return np.asarray(self.location + self._margins(student) @ self.loadings.T)

    def _student(self, scores: Floats) -> Floats:
        student = scores[:, 1:] @ self._turned_root.T
        student *= radius(scores[:, :1], self.dof)
        return np.asarray(student)
