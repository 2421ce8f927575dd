"""Bernstein polynomials: the constructive proof of Weierstrass's theorem. They converge only as 1/n."""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pardyn.approx.checks import check_degree, check_interval, finite_value

_HIGHEST = 1000  # the binomial coefficients have to fit in a double


@dataclass(frozen=True)
class BernsteinPolynomial:
    """p(x) = Σ_k values[k] C(n,k) tᵏ (1−t)ⁿ⁻ᵏ, with t = (x − low)/(high − low)."""

    values: tuple[float, ...]
    low: float
    high: float

    def __call__(self, x: ArrayLike) -> Any:
        n, t = len(self.values) - 1, (np.asarray(x, float) - self.low) / (self.high - self.low)
        return sum(value * (float(comb(n, k)) * t**k * (1 - t) ** (n - k)) for k, value in enumerate(self.values))


def bernstein(function: Callable[[float], float], low: float, high: float, *, degree: int) -> BernsteinPolynomial:
    """The Bernstein polynomial of a function on [low, high], from its values at degree + 1 evenly spaced points."""
    low, high = check_interval(low, high)
    points = np.linspace(low, high, check_degree(degree, 1, _HIGHEST) + 1)
    return BernsteinPolynomial(tuple(finite_value(function, x) for x in points.tolist()), low, high)
