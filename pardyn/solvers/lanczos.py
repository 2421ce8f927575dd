"""The ends of a positive operator's spectrum, and its density, from the tridiagonal matrix of a Krylov iteration."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from math import sqrt
from typing import NamedTuple

import numpy as np

from pardyn._errors import RunError
from pardyn.lattice.field import Field
from pardyn.solvers.cg import finite
from pardyn.solvers.solver import MAX_ITERATIONS, PositiveOperator

Interval = tuple[float, float]
_CHECK_EVERY = 10
_SETTLED, _ROUNDING = 0.01, 1e-7  # the change of a level between two checks, against itself and against the top
_NODES = 100  # the lowest of a quadrature, which are all that a level needs


def _ritz_ends(diagonal: Sequence[float], beside: Sequence[float]) -> tuple[Interval, Interval]:
    """The lowest and highest eigenvalues of a tridiagonal matrix, and the last components of their eigenvectors."""
    from scipy.linalg import eigh_tridiagonal  # late, as it is slow to load

    (low, low_vector), (high, high_vector) = (
        eigh_tridiagonal(np.array(diagonal), np.array(beside), select="i", select_range=(end, end))
        for end in (0, len(diagonal) - 1)
    )
    return (float(low[0]), float(high[0])), (abs(float(low_vector[-1, 0])), abs(float(high_vector[-1, 0])))


def spectrum_of_cg(alphas: Sequence[float], betas: Sequence[float]) -> Interval:
    """CG is Lanczos with the diagonal 1/α_j + β_(j−1)/α_(j−1), and √β_j/α_j beside it."""
    alpha, beta = np.array(alphas), np.array(betas)
    diagonal = 1 / alpha + np.append(0, (beta / alpha)[:-1])
    return _ritz_ends(diagonal.tolist(), (np.sqrt(beta) / alpha)[:-1].tolist())[0]


def _recurrence(operator: PositiveOperator, start: Field) -> Iterator[tuple[list[float], list[float]]]:
    """All α_j and β_j so far, of β_j v_(j+1) = (A − α_j) v_j − β_(j−1) v_(j−1). Its ends need no reorthogonalising."""
    previous, vector, beta = Field.zero(start.space), start.copy(), sqrt(start.norm2())
    alphas, betas = list[float](), list[float]()
    while beta:
        vector.assign(vector, 1 / beta)
        following, alpha = operator(vector)
        following.add(vector, -finite(alpha))
        following.add(previous, -beta)
        previous, vector, beta = vector, following, sqrt(following.norm2())
        alphas.append(alpha)
        betas.append(beta)
        yield alphas, betas


def lanczos(
    operator: PositiveOperator,
    start: Field,
    accuracy: float,
    max_iterations: int = MAX_ITERATIONS,
    only_highest: bool = False,
) -> Interval:
    """The lowest and highest eigenvalues, each to a relative `accuracy`; or `only_highest` to that.

    A Ritz value is within β_j |s_j| of an eigenvalue, where s is its vector.
    """
    for alphas, betas in islice(_recurrence(operator, start), max_iterations):
        if len(alphas) % _CHECK_EVERY == 0 or betas[-1] <= 1e-12 * alphas[-1]:
            ends, lasts = start.lattice.world.on_root(partial(_ritz_ends, alphas, betas[:-1]))
            wanted = [*zip(ends, lasts, strict=True)][only_highest:]
            if all(betas[-1] * last <= max(accuracy * end, 1e-12 * ends[1]) for end, last in wanted):
                return ends
    raise RunError(f"Lanczos has not found the spectrum in {max_iterations} iterations. Check the fermion mass.")


def highest_ritz_value(operator: PositiveOperator, start: Field, iterations: int) -> float:
    """A lower bound on the highest eigenvalue of any symmetric operator, for when its products are dear."""
    *_, (alphas, betas) = islice(_recurrence(operator, start), iterations)
    return start.lattice.world.on_root(partial(_ritz_ends, alphas, betas[:-1]))[0][1]


class Outline(NamedTuple):
    """Of a spectrum, roughly: its ends, and the `level` below which a given share of it lies."""

    lowest: float
    level: float
    highest: float


def _quadrature(diagonal: Sequence[float], beside: Sequence[float], share: float) -> tuple[Outline, float]:
    """With the weight of the node at that level."""
    from scipy.linalg import eigh_tridiagonal  # late, as it is slow to load

    lowest = 0, min(len(diagonal), _NODES) - 1
    values, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside), select="i", select_range=lowest)
    below = np.cumsum(weights := vectors[0] ** 2)
    level, at = np.interp(share, below - weights / 2, values), min(np.searchsorted(below, share), len(values) - 1)
    return Outline(float(values[0]), float(level), _ritz_ends(diagonal, beside)[0][1]), float(weights[at])


def outline(operator: PositiveOperator, noise: Field, share: float, most: int) -> Outline:
    """From at `most` so many products.

    The Ritz values and the squares of their vectors' first components are the nodes and weights of a Gaussian
    quadrature for the spectrum, as the `noise` samples it (Golub and Meurant, 1994).
    """
    check, previous = 3 * _CHECK_EVERY, -1.0
    for alphas, betas in islice(_recurrence(operator, noise), most):
        if len(alphas) in (check, most) or not betas[-1]:
            found, weight = noise.lattice.world.on_root(partial(_quadrature, alphas, betas[:-1], share))
            if weight < share / 2 or abs(found.level - previous) < max(_SETTLED * previous, _ROUNDING * found.highest):
                break
            check, previous = check * 3 // 2, found.level
    return found
