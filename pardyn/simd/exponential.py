"""The exponential of a Hermitian 6×6 matrix, and its derivative.

By Cayley and Hamilton, e^A = Σ_(k<6) q_k A^k. The q_k come from the Taylor series, which has no trouble with equal
eigenvalues. Each quantity is a `Jet`: its value, and perhaps its slope along A + εY.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import count
from math import exp, factorial
from typing import TypeAlias, TypeVar

from pardyn.simd.algebra import real_dot
from pardyn.simd.hermitian import Hermitian
from pardyn.simd.values import Real

A = TypeVar("A")
B = TypeVar("B")
C = TypeVar("C")
Jet: TypeAlias = Sequence[A]


def order_for(norm: float) -> int:
    """At which the series has converged for |A| ≤ `norm`. A multiple of 8, so that there are few kernels."""
    return next(n for n in count(8, 8) if norm**n / factorial(n) * exp(norm) < 1e-17)


def _leibniz(total: Callable[[list[A], list[B]], C], left: Sequence[Jet[A]], right: Sequence[Jet[B]]) -> Jet[C]:
    """Σ left · right, where `total` forms such sums of plain values."""
    (a, *da), (b, *db) = ([*map(list, zip(*jets, strict=True))] for jets in (left, right))
    return [total(a, b), *(total(x + a, b + y) for x, y in zip(da, db, strict=True))]


def _traces(left: list[Hermitian], right: list[Hermitian]) -> Real:
    return reduce(Real.__add__, map(Hermitian.trace_with, left, right))


def _multiples(factors: list[Real], matrices: list[Hermitian]) -> Hermitian:
    return Hermitian(real_dot(factors, reals) for reals in zip(*matrices, strict=True))


def _coefficients(traces: Sequence[Jet[Real]], order: int) -> list[Jet[Real]]:
    """From t_k = tr A^k. Newton's k c_k = t_k − Σ c_(k−i) t_i gives A⁶ = Σ c_k A^(6−k), and Horner's rule the rest."""
    c = list[Jet[Real]]()
    for k, t in enumerate(traces, 1):
        rest = [x - y for x, y in zip(t, _leibniz(real_dot, c[::-1], traces[: k - 1]), strict=True)] if c else t
        c.append([x * (1 / k) for x in rest])
    zero = traces[0][0].vector.constant(0.0)
    series = [[zero.vector.constant(1 / factorial(n)), zero][: len(traces[0])] for n in range(order + 1)]
    q: list[Jet[Real]] = [*series[-6:]]
    for term in series[-7::-1]:
        q = [
            [x + y for x, y in zip(_leibniz(real_dot, [q[5]], [ck]), lower, strict=True)]
            for ck, lower in zip(c[::-1], [term, *q[:5]], strict=True)
        ]
    return q


def exponential(a: Jet[Hermitian], order: int) -> Jet[Hermitian]:
    """e^A = (q₀ + q₁A + q₂A²) + A³(q₃ + q₄A + q₅A²)."""
    square = _leibniz(Hermitian.products, [a], [a])
    cube = _leibniz(Hermitian.products, [square], [a])
    pairs = (a, a), (square, a), (square, square), (cube, square), (cube, cube)
    q = _coefficients([[m.trace() for m in a], *(_leibniz(_traces, [x], [y]) for x, y in pairs)], order)

    def quadratic(first: int) -> Jet[Hermitian]:
        rest = _leibniz(_multiples, q[first + 1 : first + 3], [a, square])
        return [matrix.plus(constant) for matrix, constant in zip(rest, q[first], strict=True)]

    return [x + y for x, y in zip(_leibniz(Hermitian.products, [cube], [quadratic(3)]), quadratic(0), strict=True)]
