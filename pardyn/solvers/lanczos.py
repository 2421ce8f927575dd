"""The ends of a positive operator's spectrum, from the tridiagonal matrix that a Krylov iteration builds."""

from collections.abc import Sequence
from math import sqrt

import numpy as np

from pardyn._errors import RunError
from pardyn.lattice.field import Field
from pardyn.solvers.cg import MAX_ITERATIONS, PositiveOperator, finite

Interval = tuple[float, float]
_CHECK_EVERY = 10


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


def lanczos(
    operator: PositiveOperator, start: Field, accuracy: float, max_iterations: int = MAX_ITERATIONS
) -> Interval:
    """The lowest and highest eigenvalues, each to a relative `accuracy`, by

        β_j v_(j+1) = (A − α_j) v_j − β_(j−1) v_(j−1)

    A Ritz value is within β_j |s_j| of an eigenvalue, where s is its vector. The ends need no reorthogonalisation.
    """
    previous, vector, beta = Field.zero(start.space), start.copy(), sqrt(start.norm2())
    alphas, betas = list[float](), list[float]()
    for iteration in range(1, max_iterations + 1):
        vector.assign(vector, 1 / beta)
        following, alpha = operator(vector)
        following.add(vector, -finite(alpha))
        following.add(previous, -beta)
        previous, vector, beta = vector, following, sqrt(following.norm2())
        alphas.append(alpha)
        if iteration % _CHECK_EVERY == 0 or beta <= 1e-12 * alpha:
            ends, lasts = _ritz_ends(alphas, betas)
            if all(beta * last <= max(accuracy * end, 1e-12 * ends[1]) for end, last in zip(ends, lasts, strict=True)):
                return ends
        betas.append(beta)
    raise RunError(f"Lanczos has not found the spectrum in {max_iterations} iterations. Check the fermion mass.")
