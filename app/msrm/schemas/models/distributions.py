"""The models of a request. Each builds its distribution, and refuses with a pointer below its own."""

from typing import Annotated, Literal, cast

import numpy as np
from pydantic import Field

from msrm.errors import refusal
from msrm.risk.books.base import Positions
from msrm.risk.matrices import correlation_root, covariance_root
from msrm.risk.models.mean_variance_mixture import Mixture, gaussian, independent_sum, mixture
from msrm.risk.models.mixing.gamma import MAX_KAPPA, MIN_KAPPA, Gamma
from msrm.risk.models.mixing.inverse_gamma import InverseGamma
from msrm.risk.models.nig import nig
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.models.t_copula import TCopula
from msrm.risk.types import Floats, Mask, Note
from msrm.schemas.common.base import (
    Matrix,
    Name,
    NamedModel,
    NonNegative,
    Number,
    Positive,
    Schema,
    Vector,
    broadcast,
    or_an_array,
    pointing_at,
    rectangle,
    require_length,
    square,
)
from msrm.schemas.common.limits import MAX_FACTORS, MAX_PARTS, MAX_SCENARIOS
from msrm.schemas.common.names import ABSENT, paired, share_a_name
from msrm.schemas.models.history import HistoryModel, column_names

Degrees = Annotated[float, Field(strict=True, ge=0.5, le=1e6)]


class GaussianModel(NamedModel):
    type: Literal["gaussian"]
    mean: Vector
    covariance: Matrix
    """Positive semi-definite. Singular is fine."""

    @property
    def size(self) -> int:
        return len(self.covariance)

    def build(self, pointer: str) -> tuple[Mixture, list[Note]]:
        root, notes = _root(self, pointer, "covariance", "mean")
        return gaussian(np.array(self.mean), root), notes


class NigModel(NamedModel):
    """The normal inverse Gaussian distribution. It needs `alpha^2 > beta' gamma beta`."""

    type: Literal["nig"]
    alpha: Positive
    beta: Vector
    delta: Positive
    mu: Vector
    gamma: Matrix
    """Positive semi-definite, of any determinant."""

    @property
    def size(self) -> int:
        return len(self.gamma)

    def build(self, pointer: str) -> tuple[Mixture, list[Note]]:
        root, notes = _root(self, pointer, "gamma", "beta", "mu")
        with pointing_at(pointer):
            return nig(self.alpha, np.array(self.beta), self.delta, np.array(self.mu), root), notes


class VarianceGammaModel(NamedModel):
    """`location + W drift + sqrt(W) N(0, covariance)`, with `W` gamma of mean 1 and variance `kappa`."""

    type: Literal["variance_gamma"]
    location: Vector
    drift: Vector
    covariance: Matrix
    """Positive semi-definite. Singular is fine."""
    kappa: Annotated[float, Field(strict=True, ge=MIN_KAPPA, le=MAX_KAPPA)]
    """Without a drift, the excess kurtosis is `3 kappa`."""

    @property
    def size(self) -> int:
        return len(self.covariance)

    def build(self, pointer: str) -> tuple[Mixture, list[Note]]:
        root, notes = _root(self, pointer, "covariance", "location", "drift")
        return mixture(np.array(self.location), np.array(self.drift), root, Gamma(self.kappa)), notes


class StudentTModel(NamedModel):
    """`location + sqrt(W) N(0, dispersion)`, with `W = dof / chi2(dof)`."""

    type: Literal["student_t"]
    location: Vector
    dispersion: Matrix
    """Positive semi-definite. The covariance is `dof / (dof - 2)` times this."""
    dof: Degrees
    """The degrees of freedom. Only moments of a lower order are finite."""

    @property
    def size(self) -> int:
        return len(self.dispersion)

    def build(self, pointer: str) -> tuple[Mixture, list[Note]]:
        root, notes = _root(self, pointer, "dispersion", "location")
        return mixture(np.array(self.location), np.zeros(len(root)), root, InverseGamma(self.dof)), notes


def _root(model: NamedModel, pointer: str, matrix: str, *vectors: str) -> tuple[Floats, list[Note]]:
    """A root of the field `matrix`, once the fields `vectors` are seen to have its size."""
    entries = square(getattr(model, matrix), f"{pointer}/{matrix}")
    for name in vectors:
        require_length(len(getattr(model, name)), len(entries), f"{pointer}/{name}", f"one for each row of `{matrix}`")
    with pointing_at(pointer):
        return covariance_root(entries, matrix, ordered=False)


class SumPart(Schema):
    model: Annotated[GaussianModel | NigModel | VarianceGammaModel | HistoryModel, Field(discriminator="type")]
    loadings: Matrix | None = None
    """Entries of the sum by entries of this part. Without it the part is added by name, or else as it is."""

    def matrix(self, names: list[str] | None, at: str) -> Floats:
        """From the part's entries to those of a sum with these names."""
        size, own = self.model.size, self.model.names
        if self.loadings is not None:
            loadings = rectangle(self.loadings, f"{at}/loadings")
            require_length(loadings.shape[1], size, f"{at}/loadings/0", "one for each entry of the part")
            return loadings
        if not (own and names) or own == names:
            return np.eye(size)
        require_length(len(own), size, f"{at}/model/names", "one for each entry of the part")
        if len(own) != len(names) or ABSENT in (columns := paired(names, own)):
            message = "A part without loadings is added entry by entry. Give it the same names as the sum's others."
            raise refusal(f"{at}/model/names", "conflicting_names", message)
        return np.asarray(np.eye(size)[columns])


class SumModel(NamedModel):
    """The sum of `loadings @ part` over independent parts."""

    type: Literal["sum"]
    parts: Annotated[list[SumPart], Field(min_length=1, max_length=MAX_PARTS, fail_fast=True)]

    @property
    def size(self) -> int:
        return len(self.parts[0].loadings or ()) or self.parts[0].model.size

    @property
    def names_of_parts(self) -> list[str] | None:
        """Those of the first part that is added whole and has any."""
        return next((part.model.names for part in self.parts if part.loadings is None and part.model.names), None)

    def build(self, pointer: str, held: Mask | None = None) -> tuple[Mixture, list[Note]]:
        """A history is fitted only on the factors that reach the entries which are `held`."""
        models: list[Mixture] = []
        notes: list[Note] = []
        for index, part in enumerate(self.parts):
            at, spec = f"{pointer}/parts/{index}", part.model
            if spec.values not in (None, self.values or "losses"):
                message = f"This part says {spec.values} and the sum does not. State `values` on the sum alone."
                raise refusal(f"{at}/model/values", "conflicting_values", message)
            # Parts that share no name, such as common and own risks, label themselves and not the sum.
            names = self.names or (self.names_of_parts if share_a_name(spec.names, self.names_of_parts) else None)
            matrix, where = part.matrix(names, at), f"{at}/model" if part.loadings is None else f"{at}/loadings"
            require_length(len(matrix), self.size, where, "as many as the first part adds to the sum")
            if isinstance(spec, HistoryModel):
                forecast = spec.forecast(f"{at}/model", None if held is None else np.asarray(matrix[held].any(axis=0)))
                model, found = forecast.model, list(forecast.notes(column_names(spec.names)))
            else:
                model, found = spec.build(f"{at}/model")
            if not (isinstance(model, Mixture) and model.has_transform):
                message = "A history in a sum must be fitted. Set its family to gaussian, nig or variance_gamma."
                raise refusal(f"{at}/model/family", "unsupported_option", message)
            models.append(cast(Mixture, Positions(matrix).model(model)))
            notes += found
        return independent_sum(models), notes


class Margins(Schema):
    """Each entry is `location + scale * T`, with `T` Student. A field is one number for all, or one each."""

    dof: Degrees | Annotated[list[Degrees], Field(max_length=MAX_FACTORS, fail_fast=True)]
    scale: NonNegative | Annotated[list[NonNegative], Field(max_length=MAX_FACTORS, fail_fast=True)]
    location: Number | Vector = 0


class TCopulaModel(NamedModel):
    type: Literal["t_copula"]
    correlation: Matrix
    dof: Degrees
    """The copula's degrees of freedom. Fewer make joint extremes likelier."""
    margins: Margins

    @property
    def size(self) -> int:
        return len(self.correlation)

    def build(self, pointer: str) -> tuple[TCopula, list[Note]]:
        correlation = square(self.correlation, f"{pointer}/correlation")
        dof, scale, location = (
            broadcast(getattr(self.margins, name), len(correlation), f"{pointer}/margins/{name}", "one for each factor")
            for name in ("dof", "scale", "location")
        )
        with pointing_at(pointer):
            root, notes = correlation_root(correlation, "correlation")
        return TCopula(root, self.dof, dof, np.diag(scale), location), notes


class ScenariosModel(NamedModel):
    type: Literal["scenarios"]
    data: Annotated[list[Vector], Field(min_length=1, max_length=MAX_SCENARIOS, fail_fast=True), or_an_array(1)]
    """Scenarios by factors."""
    weights: Annotated[list[NonNegative], Field(max_length=MAX_SCENARIOS, fail_fast=True)] | None = None
    """One a scenario, in any unit. Equal if left out."""
    labels: Annotated[list[Name], Field(max_length=MAX_SCENARIOS, fail_fast=True)] | None = None
    """One a scenario: what to call it, such as "Autumn 2008"."""

    @property
    def size(self) -> int:
        return len(self.data[0])

    def build(self, pointer: str) -> tuple[Scenarios, list[Note]]:
        data = rectangle(self.data, f"{pointer}/data")
        if self.labels is not None:
            require_length(len(self.labels), len(data), f"{pointer}/labels", "one for each scenario")
        weights = np.ones(len(data)) if self.weights is None else np.array(self.weights)
        require_length(len(weights), len(data), f"{pointer}/weights", "one for each scenario")
        if not weights.any():
            raise refusal(f"{pointer}/weights", "no_weight", "Every weight is 0. Give at least one a positive value.")
        kept = slice(None) if weights.all() else weights > 0
        return Scenarios(data[kept], weights[kept] / weights.sum()), []


ModelSpec = Annotated[
    GaussianModel
    | NigModel
    | VarianceGammaModel
    | StudentTModel
    | SumModel
    | TCopulaModel
    | ScenariosModel
    | HistoryModel,
    Field(discriminator="type"),
]
