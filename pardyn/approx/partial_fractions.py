"""A rational function in the form that a multishift solver applies."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class PartialFractions:
    """r(x) = constant + Σ residues/(x + shifts), with the shifts ascending.

    `error` is the largest relative error on [low, high] of exactly these coefficients.
    """

    constant: float
    residues: tuple[float, ...]
    shifts: tuple[float, ...]
    error: float
    low: float
    high: float

    @property
    def degree(self) -> int:
        return len(self.shifts)

    @cached_property
    def _at_zero(self) -> float:
        poles = zip(self.residues, self.shifts, strict=True)
        return float(Fraction(self.constant) + sum(Fraction(a) / Fraction(b) for a, b in poles))

    def __call__(self, x: ArrayLike) -> Any:
        """r(x) for a number or an array.

        Negative residues cancel the constant at small x. The same function as r(0) − x Σ (a/b)/(x + b) loses nothing.
        """
        points, poles = np.asarray(x, float), list(zip(self.residues, self.shifts, strict=True))
        if all(a < 0 < b for a, b in poles):
            return self._at_zero - points * sum(a / b / (points + b) for a, b in poles)
        return self.constant + sum(a / (points + b) for a, b in poles)
