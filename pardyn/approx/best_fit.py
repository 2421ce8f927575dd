"""Minimax polynomials and rational functions for any continuous function."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import gmpy2
import numpy as np
from numpy.typing import ArrayLike

from pardyn._errors import InputError, RunError
from pardyn.approx.checks import check_degree, check_interval, finite_value
from pardyn.approx.extended import barycentric_weights, evaluate, numbers
from pardyn.approx.extrema import largest, subdivide
from pardyn.approx.remez import LEVEL, ExchangeError, Rational, Solution, Target, remez

_HIGHEST, _HIGHEST_DENOMINATOR = 100, 30
_SAMPLES = 1001
_NOISE = 2.0**-48  # 16 units in the last place of the function's values
_NARROWEST = 1e-9  # of the width over the ends' size: the samples have to be distinct doubles


@dataclass(frozen=True)
class Minimax:
    """r(x) = Σ numerator[k] xᵏ / Σ denominator[k] xᵏ, whose `error` alternates at the points of `reference`.

    Powers of x lose digits at high degrees. A call does not: it uses the barycentric form, Σ w r(t)/(x − t) over
    Σ w/(x − t).
    """

    numerator: tuple[float, ...]
    denominator: tuple[float, ...]
    error: float
    reference: tuple[float, ...]
    low: float
    high: float
    _nodes: tuple[tuple[float, float, float], ...] = field(repr=False)  # t, w, r(t)

    def __call__(self, x: ArrayLike) -> Any:
        nodes, weights, values = np.array(self._nodes).T
        distances = np.asarray(x, float)[..., None] - nodes
        nearest = abs(distances).min(-1, keepdims=True)  # a common factor that keeps the terms finite at a node
        terms = weights * np.divide(nearest, distances, out=np.ones_like(distances), where=distances != 0)
        return (terms * values).sum(-1) / terms.sum(-1)


def _chebyshev_points(low: float, high: float, count: int) -> list[float]:
    return [low + (high - low) * math.sin(math.pi * k / (2 * count - 2)) ** 2 for k in range(count - 1)] + [high]


def _stretch(points: list[float], count: int) -> list[float]:
    """`count` points that are distributed like the given ones."""
    return list(np.interp(np.linspace(0, len(points) - 1, count), range(len(points)), points).tolist())


def _first_references(target: Target, count: int, earlier: Solution | None) -> Iterator[list[float]]:
    # A symmetric reference may level the error of an even or odd function at zero, so lopsided ones are tried too.
    if earlier and len(earlier.extrema) > 1:
        points = [point.x for point in earlier.extrema]
        yield from (_stretch(points, count), _stretch(points, count + 1)[1:], _stretch(points, count + 2)[1:-1])
    yield _chebyshev_points(target.grid[0], target.grid[-1], count + 1)[:-1]
    yield _chebyshev_points(target.grid[0], target.grid[-1], count)


def _is_best(solution: Solution, n: int, d: int, noise: float) -> bool:
    """Chebyshev's theorem for type (n, d): if both degrees fall short by δ, then n + d + 2 − δ extrema suffice."""
    p, q = solution.fit.p, solution.fit.q
    needed = n + d + 2 - (min(n + 1 - len(p), d + 1 - len(q)) if any(p) else d)
    level = min((abs(point.error) for point in largest(solution.extrema, needed)), default=0.0)
    return solution.error - (level if len(solution.extrema) >= needed else 0) <= 1e-8 * solution.error + 2 * noise


def _walk(target: Target, n: int, d: int) -> Solution:
    """The best fit of type (n, d). The exchange needs a good start, so each type starts from the one before.

    The first path is the diagonal (n − k, d − k), on which a degenerate best fit lies. The second is (n + k, d − k).
    """
    diagonal = [(n - k, d - k) for k in range(min(n, d), -1, -1)]
    across = [(n + k, d - k) for k in range(d, -1, -1)]
    for path in (diagonal, across) if d else (diagonal,):
        solution = None
        for top, bottom in path:
            for reference in _first_references(target, top + bottom + 2, solution):
                with suppress(ExchangeError):
                    solution = remez(target, top, bottom, reference)
                    break
            if solution and len(solution.fit.p) <= n + 1 and _is_best(solution, n, d, target.noise):
                return solution
    # Zero is of every type (n, 0), and is best for some functions that change sign.
    zero = Rational(numbers([0]), numbers([1]))
    if extrema := target.extrema(zero, [], LEVEL):
        solution = Solution(zero, abs(largest(extrema, 1)[0].error), [point.x for point in extrema], extrema)
        if _is_best(solution, n, d, target.noise):
            return solution
    raise RunError(
        f"degree: the Remez exchange found no best fit of type ({n}, {d}). Check that the function is continuous and "
        "accurate to rounding, or try other degrees or a shorter interval."
    )


def _rounded(solution: Solution, low: float, high: float) -> Minimax:
    """The barycentric form is stable on Leja points: each maximises the product of distances to the others, over q."""
    fit, candidates = solution.fit, numbers(subdivide([low, *solution.reference, high]))
    score, nodes = 1 / evaluate(fit.q, candidates), []
    for _ in range(max(len(fit.p), len(fit.q))):
        nodes.append(candidates[np.argmax(score)])
        score = score * abs(candidates - nodes[-1])
    weights = barycentric_weights(numbers(nodes)) * evaluate(fit.q, numbers(nodes))
    table = zip(map(float, nodes), map(float, weights / max(abs(weights))), map(float, map(fit, nodes)), strict=True)
    p, q = (tuple(map(float, polynomial / max(fit.q, key=abs))) for polynomial in (fit.p, fit.q))
    return Minimax(p, q, solution.error, tuple(solution.reference), low, high, tuple(table))


def minimax(
    function: Callable[[float], float],
    low: float,
    high: float,
    *,
    degree: int | tuple[int, int],
    relative: bool = False,
) -> Minimax:
    """The fit of least maximum error on [low, high]: a polynomial, or a rational function for `degree` = (n, d).

    The function takes and returns one float. The degrees come out lower where higher ones would gain nothing.
    """
    low, high = check_interval(low, high)
    size = max(abs(low), abs(high)) / (high - low)
    if size > 1 / _NARROWEST:
        raise InputError(f"interval: [{low}, {high}] is too narrow for its distance from 0. Shift the variable.")
    n, d = degree if isinstance(degree, tuple | list) and len(degree) == 2 else (degree, 0)
    n, d = check_degree(n, 0, _HIGHEST), check_degree(d, 0, _HIGHEST_DENOMINATOR, "degree of the denominator")

    value, grid = cache(partial(finite_value, function)), _chebyshev_points(low, high, _SAMPLES)
    values = [value(x) for x in grid]
    if relative and min(values) <= 0 <= max(values):
        raise InputError("relative: the function has a zero in the interval. Use the absolute error.")
    target = Target(value, relative, grid, _NOISE * (1 if relative else max(map(abs, values))))
    # Powers of x are a poor basis, by a number of bits that grows with the degree and the distance from 0.
    with gmpy2.context(precision=256 + (n + d) * (16 + 2 * math.ceil(math.log2(size)))):
        return _rounded(_walk(target, n, d), low, high)
