"""Polynomials and linear systems in extended precision.

Numbers are MPFR's, at the precision of the current gmpy2 context, held in NumPy object arrays. MPFR rounds every
operation correctly, so no result depends on the machine. A polynomial is its coefficients, the constant term first.
"""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import gmpy2
import numpy as np
from numpy.typing import NDArray

Number: TypeAlias = Any
Numbers: TypeAlias = NDArray[Any]


def numbers(values: Iterable[Any]) -> Numbers:
    return np.array([gmpy2.mpfr(value) for value in values], object)


def evaluate(polynomial: Numbers, x: Number) -> Number:
    """Horner's rule, for one number or an array."""
    value = 0
    for coefficient in polynomial[::-1]:
        value = value * x + coefficient
    return value


def derivative(polynomial: Numbers) -> Numbers:
    return numbers(k * polynomial[k] for k in range(1, len(polynomial)))


def interpolate(x: Numbers, y: Numbers) -> Numbers:
    """The polynomial through the points (x, y): Newton's divided differences, multiplied out."""
    c = y.copy()
    for k in range(1, len(x)):
        c[k:] = (c[k:] - c[k - 1 : -1]) / (x[k:] - x[:-k])
    for k in reversed(range(len(x) - 1)):
        c[k:-1] -= c[k + 1 :] * x[k]
    return c


def barycentric_weights(x: Numbers) -> Numbers:
    """λ_i = 1/Π_(j≠i) (x_i − x_j)."""
    return numbers(1 / np.prod(x[i] - np.delete(x, i)) for i in range(len(x)))


def negative_roots(polynomial: Numbers) -> Numbers:
    """The roots, nearest to zero first, of a polynomial that has only simple negative ones.

    From the right of all roots, Newton's method descends monotonically to the first. That one is then divided out.
    """
    roots, x = [], gmpy2.mpfr(0)
    accuracy = gmpy2.exp2(-gmpy2.get_context().precision // 2)
    while len(polynomial) > 1:
        slope = derivative(polynomial)
        while (step := evaluate(polynomial, x) / evaluate(slope, x)) > accuracy * abs(x):
            x -= step
        x -= step
        roots.append(x)
        polynomial = polynomial[1:].copy()
        for k in reversed(range(len(polynomial) - 1)):
            polynomial[k] += x * polynomial[k + 1]
    return numbers(roots)


def solver(matrix: Numbers) -> Callable[[Numbers], Numbers]:
    """The function v → matrix⁻¹ v, by LU decomposition with row pivoting.

    A zero pivot is made tiny, as inverse iteration needs. mpmath's solver refuses such matrices.
    """
    lu, order = matrix.copy(), np.arange(len(matrix))
    for k in range(len(lu)):
        pivot = k + int(np.argmax(abs(lu[k:, k])))
        lu[[k, pivot]], order[[k, pivot]] = lu[[pivot, k]], order[[pivot, k]]
        lu[k, k] = lu[k, k] or gmpy2.exp2(-4 * gmpy2.get_context().precision)
        lu[k + 1 :, k] /= lu[k, k]
        lu[k + 1 :, k + 1 :] -= np.outer(lu[k + 1 :, k], lu[k, k + 1 :])

    def solve(vector: Numbers) -> Numbers:
        x = vector[order]
        for k in range(len(x)):
            x[k + 1 :] -= lu[k + 1 :, k] * x[k]
        for k in reversed(range(len(x))):
            x[k] /= lu[k, k]
            x[:k] -= lu[:k, k] * x[k]
        return x

    return solve
