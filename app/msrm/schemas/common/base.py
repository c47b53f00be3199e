"""The vocabulary of every request and reply."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, ValidatorFunctionWrapHandler, WrapValidator

from msrm.errors import refusal
from msrm.risk.fields import spelled
from msrm.risk.numerics.intervals import Interval
from msrm.risk.types import Floats, IllPosedError, Note
from msrm.schemas.common.described import Described
from msrm.schemas.common.fields import FIELDS
from msrm.schemas.common.limits import MAX_FACTORS, MAX_MAGNITUDE, MAX_NAME_LENGTH, MAX_SCENARIOS, MIN_POSITIVE

Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
Positive = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=MIN_POSITIVE, le=MAX_MAGNITUDE)]
NonNegative = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=MAX_MAGNITUDE)]
Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH)]
Names = Annotated[list[Name], Field(min_length=1, max_length=MAX_FACTORS, fail_fast=True)]
Vector = Annotated[list[Number], Field(min_length=1, max_length=MAX_FACTORS, fail_fast=True)]
Matrix = Annotated[list[Vector], Field(min_length=1, max_length=MAX_FACTORS, fail_fast=True)]
Confidence = Annotated[float, Field(strict=True, ge=0.5, le=0.9999, description="The level of every interval.")]
Seed = Annotated[int, Field(strict=True, ge=0, le=2**53 - 1, description="The same seed gives the same numbers.")]


def or_an_array(fewest: int) -> WrapValidator:
    """For a matrix of scenarios. In process, a NumPy array that meets the field's rules is kept, with no list made."""

    def validated(given: object, as_lists: ValidatorFunctionWrapHandler) -> object:
        if not isinstance(given, np.ndarray):
            return as_lists(given)
        shaped = given.ndim == 2 and fewest <= len(given) <= MAX_SCENARIOS and 1 <= given.shape[1] <= MAX_FACTORS
        if (
            shaped
            and given.dtype.kind in "fiu"
            and -MAX_MAGNITUDE <= float(given.min()) <= float(given.max()) <= MAX_MAGNITUDE
        ):
            return given
        return as_lists(given.tolist())

    return WrapValidator(validated)


class Schema(Described):
    """A part of a request."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class NamedModel(Schema):
    """What every model of a request has."""

    names: Names | None = None
    """The names of the model's entries: factors if the portfolio has positions, else members."""
    values: Literal["losses", "gains"] | None = None
    """What a positive number means. Required with positions, and otherwise losses."""


class Reply(Described):
    """A part of a reply. It ignores fields that it does not know, so a client outlives the server's additions."""

    model_config = ConfigDict(
        frozen=True,
        defer_build=True,
        populate_by_name=True,
        serialize_by_alias=True,
        json_schema_serialization_defaults_required=True,
    )


class Estimate(Reply):
    value: float
    ci: tuple[float, float] | None
    """The confidence interval, or null where nothing bounds the error."""
    data_ci: tuple[float, float] | None = None
    """Given `solver.resamples`, the interval that also covers what the length of the history leaves uncertain."""

    @classmethod
    def around(cls, value: float, half_width: float, **fields: Any) -> Self:
        value, half_width = float(value), float(half_width)
        bounded = math.isfinite(abs(value) + half_width)
        return cls(value=value, ci=(value - half_width, value + half_width) if bounded else None, **fields)

    @classmethod
    def of(cls, found: Interval, **fields: Any) -> Self:
        return cls(value=found.value, ci=(found.low, found.high) if math.isfinite(found.half_width) else None, **fields)


class NamedEstimate(Estimate):
    name: str


class Caveat(Reply):
    """A warning that comes with a result."""

    code: str
    message: str


def caveats(notes: Iterable[Note | Caveat], fields: Mapping[str, str] = FIELDS) -> list[Caveat]:
    """One for each code, which holds each of that code's messages once."""
    messages: dict[str, dict[str, None]] = {}
    for note in notes:
        messages.setdefault(note.code, {})[spelled(note.message, fields)] = None
    return [Caveat(code=code, message=" ".join(each)) for code, each in messages.items()]


def finite(number: float) -> float | None:
    """A number that does not exist is sent as null."""
    return float(number) if math.isfinite(number) else None


@contextmanager
def pointing_at(pointer: str, fields: Mapping[str, str] = FIELDS) -> Iterator[None]:
    """Turn a refusal by the mathematics into one that points into the request, below `pointer`."""
    try:
        yield
    except IllPosedError as error:
        subject = spelled(error.subject, fields).replace(".", "/")
        raise refusal(f"{pointer}/{subject}".rstrip("/"), error.code, spelled(str(error), fields)) from error


def require_length(found: int, expected: int, pointer: str, reason: str) -> None:
    """`reason` names what fixes the length, as in "one for each row of the covariance"."""
    if found != expected:
        raise refusal(pointer, "size_mismatch", f"There are {found} entries here. Give {expected}, {reason}.")


def require_distinct(names: Sequence[str], pointer: str) -> None:
    if len(set(names)) == len(names):
        return
    first: dict[str, int] = {}
    for index, name in enumerate(names):
        if first.setdefault(name, index) != index:
            message = f"{name!r} is both entry {first[name]} and entry {index}. Names must differ: rename one."
            raise refusal(f"{pointer}/{index}", "duplicate_name", message)


def rectangle(rows: Sequence[Sequence[float]], pointer: str) -> Floats:
    if isinstance(rows, np.ndarray):
        return np.array(rows, dtype=np.float64, order="C")
    for index, row in enumerate(rows):
        if len(row) != len(rows[0]):
            message = (
                f"Row {index} has {len(row)} entries and row 0 has {len(rows[0])}. Give every row the same number."
            )
            raise refusal(f"{pointer}/{index}", "ragged_matrix", message)
    return np.array(rows, dtype=np.float64)


def square(rows: Sequence[Sequence[float]], pointer: str) -> Floats:
    matrix = rectangle(rows, pointer)
    if matrix.shape[0] != matrix.shape[1]:
        message = f"The matrix is {matrix.shape[0]} by {matrix.shape[1]}. It must be square: add what is missing."
        raise refusal(pointer, "not_square", message)
    return matrix


def broadcast(numbers: float | Sequence[float], size: int, pointer: str, reason: str) -> Floats:
    """A field that is one number for all, or one each."""
    if isinstance(numbers, Sequence):
        require_length(len(numbers), size, pointer, f"{reason}, or a single number for all")
    return np.full(size, numbers, dtype=np.float64)
