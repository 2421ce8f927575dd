"""Chebyshev series of a function, applied to numbers or to an operator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pardyn.approx.checks import check_degree, check_interval, finite_value

_HIGHEST = 100_000
_FEWEST_NODES = 4096


class Updatable(Protocol):
    """A vector without arithmetic operators, such as a lattice field."""

    def copy(self) -> Self: ...

    def assign(self, other: Any, factor: float, /) -> None:
        """self ← factor · other."""

    def add(self, other: Any, factor: float, /) -> None:
        """self ← self + factor · other."""


Vector = TypeVar("Vector", bound=Updatable | NDArray[Any])


def _combine(spare: Any, *terms: tuple[float, Any]) -> Any:
    """Σ factor · vector. An `Updatable` result takes the storage of `spare`, which only the first term may share."""
    if not hasattr(spare, "assign"):
        return sum(factor * vector for factor, vector in terms)
    (factor, vector), *others = terms
    spare.assign(vector, factor)
    for factor, vector in others:
        spare.add(vector, factor)
    return spare


@dataclass(frozen=True)
class ChebyshevSeries:
    """p(x) = Σ_k coefficients[k] T_k(t), with t = (2x − low − high)/(high − low)."""

    coefficients: tuple[float, ...]
    low: float
    high: float

    def __call__(self, x: ArrayLike) -> Any:
        points = np.asarray(x, float)
        return self.apply(lambda vector: points * vector, np.ones_like(points))

    def apply(self, operator: Callable[[Vector], Vector], vector: Vector) -> Vector:
        """p(A) v for `operator(v)` = A v, with one application of A for each degree. Clenshaw's recurrence is

            b_k = c_k v + 2t b_(k+1) − b_(k+2),      p(A) v = c₀ v + t b₁ − b₂.

        The vector is an array, or has the methods `copy()`, `assign(other, factor)` and `add(other, factor)`.
        """
        slope, offset = 2 / (self.high - self.low), -(self.high + self.low) / (self.high - self.low)
        last = _combine(vector.copy(), (self.coefficients[-1], vector))
        before = _combine(vector.copy(), (0.0, vector))
        for k in reversed(range(len(self.coefficients) - 1)):
            twice = 2 if k else 1
            t_last = (twice * slope, operator(last)), (twice * offset, last)
            last, before = _combine(before, (-1.0, before), *t_last, (self.coefficients[k], vector)), last
        result: Vector = last
        return result


def chebyshev(function: Callable[[float], float], low: float, high: float, *, degree: int) -> ChebyshevSeries:
    """The Chebyshev series of a function on [low, high], cut off after T_degree.

    c_k = (2/π) ∫ f(cos θ) cos kθ dθ over [0, π], halved for k = 0. The midpoint rule gives all of them in one
    Fourier transform. It has many more nodes than terms, so that the terms left out do not alias.
    """
    low, high = check_interval(low, high)
    k = np.arange(check_degree(degree, 0, _HIGHEST) + 1)
    nodes = max(_FEWEST_NODES, 8 * len(k))
    points = low + (high - low) * np.cos(np.pi * (np.arange(nodes) + 0.5) / (2 * nodes)) ** 2
    values = [finite_value(function, x) for x in points.tolist()]
    coefficients = (np.fft.rfft(values + values[::-1])[k] * np.exp(-0.5j * np.pi * k / nodes)).real / nodes
    coefficients[0] /= 2
    return ChebyshevSeries(tuple(coefficients.tolist()), low, high)
