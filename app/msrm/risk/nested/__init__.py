"""Loss probabilities of option books by nested simulation."""

from typing import Literal

NestedMethod = Literal["fourier_mlqmc", "fourier_mlmc", "mlmc"]
