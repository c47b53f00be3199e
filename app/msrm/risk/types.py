"""Values that every calculation shares."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

EPSILON = float(np.finfo(np.float64).eps)
# Keeps a divisor or a logarithm finite. Its square is still a normal double.
TINY = 1e-150
# The same, for what is never squared.
LEAST = 1e-300


@dataclass(frozen=True)
class Note:
    """Something that the reader of a result should know."""

    code: str
    message: str


class IllPosedError(ValueError):
    """The input has no answer. `subject` is the path of the argument at fault, such as "covariance/0/1"."""

    def __init__(self, subject: str, code: str, message: str) -> None:
        super().__init__(message)
        self.subject = subject
        self.code = code
