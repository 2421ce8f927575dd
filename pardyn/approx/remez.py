"""The Remez exchange algorithm, at the precision of the current gmpy2 context.

By Chebyshev's theorem, r = p/q of type (n, d) is the best fit to f when the error (r − f)/w takes its largest size,
with alternating signs, at n + d + 2 points. Each step levels the error on a reference of that many points, then moves
them to the extrema. The points are doubles; all else is in extended precision.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import gmpy2
import numpy as np

from pardyn._errors import RunError
from pardyn.approx.extended import Number, Numbers, barycentric_weights, evaluate, interpolate, numbers, solver
from pardyn.approx.extrema import Point, alternating_extrema, largest, subdivide

LEVEL = 1e-10  # the relative difference between extrema that count as equal
_MOST_EXCHANGES = 40
_INVERSE_STEPS, _RAYLEIGH_STEPS = 12, 12


class ExchangeError(RunError):
    """The exchange did not converge from the reference it was given."""


@dataclass(frozen=True)
class Target:
    """A function to fit, with the weight w = |f| for a relative error and w = 1 otherwise."""

    function: Callable[[float], Number]
    relative: bool
    grid: Sequence[float]  # the interval's ends, and enough points between them to resolve the function
    noise: float = 0.0  # the error that rounding in the function's own values causes

    def weight(self, value: Number) -> Number:
        return abs(value) if self.relative else 1

    def extrema(self, fit: Callable[[Number], Number], near: Sequence[float], accuracy: float) -> list[Point]:
        """The alternating extrema of the error of a fit, which are expected `near` the given points."""

        def error(x: float) -> float:
            value = self.function(x)
            return float((fit(gmpy2.mpfr(x)) - value) / self.weight(value))

        grid = {*self.grid, *subdivide([self.grid[0], *near, self.grid[-1]])}
        return alternating_extrema(error, sorted(grid), accuracy)


@dataclass(frozen=True)
class Rational:
    """p/q, where q is positive on the interval."""

    p: Numbers
    q: Numbers

    def __call__(self, x: Number) -> Number:
        denominator = evaluate(self.q, x)
        if not denominator > 0:
            raise ExchangeError("the Remez exchange put a pole in the interval. Try another degree or interval.")
        return evaluate(self.p, x) / denominator


@dataclass(frozen=True)
class Solution:
    fit: Rational
    error: float
    reference: list[float]
    extrema: list[Point]


def _eigenpairs(a: Numbers, b: Numbers, start: Numbers) -> Iterator[tuple[Number, Numbers]]:
    """Solutions of a v = E b v for symmetric a and positive b, roughly by ascending |E|.

    Inverse iteration picks each one out, and Rayleigh-quotient iteration finishes it.
    """
    found: list[Numbers] = []

    def step(solve: Callable[[Numbers], Numbers], v: Numbers) -> Numbers:
        v = solve(b @ v)
        for other in found:
            v = v - other * (other @ b @ v)
        return numbers(v / max(abs(v)))

    inverse = solver(a)
    for _ in start:
        v, value = start, gmpy2.inf()
        for _ in range(_INVERSE_STEPS):
            v = step(inverse, v)
        for _ in range(_RAYLEIGH_STEPS):
            previous, value = value, (v @ a @ v) / (v @ b @ v)
            if abs(value - previous) <= 1e-20 * abs(value):
                break
            v = step(solver(a - b * value), v)
        found.append(v / gmpy2.sqrt(v @ b @ v))
        yield value, v


def _level(target: Target, reference: Sequence[float], n: int, previous_q: Numbers) -> tuple[Rational, float]:
    """The fit with p(x_i) = (f_i − E w_i sgn λ_i) q(x_i), and |E|. The barycentric weights λ_i alternate in sign.

    Σ_i λ_i g(x_i) vanishes for any g of degree n + d. Taking g = xᵏ p for k = 0…d removes p and leaves

        Σ_l (Σ_i λ_i f_i x_iᵏ⁺ˡ) q_l = E Σ_l (Σ_i |λ_i| w_i x_iᵏ⁺ˡ) q_l.

    At most one solution q keeps its sign on the reference, because the solutions are orthogonal there.
    """
    x, f = numbers(reference), numbers(map(target.function, reference))
    lambdas, w = barycentric_weights(x), numbers(map(target.weight, f))
    k = np.arange(len(previous_q))
    powers = np.vander(x, 2 * len(k) - 1, increasing=True)
    a, b = (((terms @ powers)[k[:, None] + k]) for terms in (lambdas * f, abs(lambdas) * w))
    scale = numbers(map(gmpy2.rec_sqrt, b.diagonal()))  # so that pivots are chosen on equal terms
    for level, v in _eigenpairs(a * np.outer(scale, scale), b * np.outer(scale, scale), previous_q / scale):
        q = v * scale / evaluate(v * scale, x[0])
        q_values = evaluate(q, x)
        if all(q_values > 0):
            p_values = (f - w * level * lambdas / abs(lambdas)) * q_values
            spread = np.arange(n + 1) * (len(x) - 1) // max(n, 1)
            return Rational(interpolate(x[spread], p_values[spread]), q), float(abs(level))
    raise ExchangeError("the Remez exchange found no fit without a pole. Try another degree or interval.")


def remez(target: Target, n: int, d: int, reference: Sequence[float]) -> Solution:
    """The minimax fit of type (n, d), from a first reference of n + d + 2 ascending points.

    The best error lies between the levelled one and the largest one (de la Vallée Poussin), which gives the test.
    """
    points, q, gap = list(reference), numbers([1] * (d + 1)), 1.0
    for _ in range(_MOST_EXCHANGES):
        fit, level = _level(target, points, n, q)
        # Convergence is quadratic, so early steps need only rough extrema.
        accuracy = max(1e-4 * gap * gap, LEVEL / 10)
        extrema = target.extrema(fit, points, accuracy)
        error = max((abs(point.error) for point in extrema), default=0.0)
        if error * (1 + accuracy) - level <= LEVEL * error + target.noise:
            return Solution(fit, error, points, extrema)
        if len(extrema) >= len(points):
            points = [point.x for point in largest(extrema, len(points))]
        else:  # the level is zero: any exchange that brings in the worst point raises it
            worst = largest(extrema, 1)[0].x
            points[int(np.argmin([abs(x - worst) for x in points]))] = worst
        if len(set(points)) < len(points):
            break
        q, gap = fit.q, 1 - level / error
    raise ExchangeError("the Remez exchange did not converge. Try another degree or interval.")
