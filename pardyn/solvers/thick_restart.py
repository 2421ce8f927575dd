"""Many low modes of a positive operator A, by block Lanczos with thick restarts (Wu and Simon, 2000).

The iteration runs on a Chebyshev polynomial of A, which leaves few vectors to orthogonalise for each product with A.
All is in single precision, which is enough to deflate. Some copies of a degenerate eigenvalue may be missed, at a cost
in iterations; `eigen.py` is for spectra.
"""

from collections.abc import Sequence
from functools import partial
from math import ceil, sqrt

import numpy as np
from numpy.typing import NDArray

from pardyn._errors import RunError
from pardyn.lattice.field import Field
from pardyn.lattice.lattice import SINGLE, Space
from pardyn.lattice.noise import Noise
from pardyn.lattice.span import Matrix, add_combinations, overlaps, rotate
from pardyn.solvers.filter import Filter
from pardyn.solvers.lanczos import Interval
from pardyn.solvers.solver import PositiveOperator

_GROWTH = 20.0  # of the polynomial at 0. More saves orthogonalisations, and wastes products.
_TOLERANCE = 1e-4  # of a residual of the polynomial, relative to its eigenvalue
_RENEWED = 0.7  # the share of the spare vectors that a restart drops
_MOST_RESTARTS, _MOST_PASSES = 50, 8
_ROUNDING = 1e-7


def basis_size(count: int, block: int) -> int:
    """The fields that the search for `count` modes holds."""
    return block * (ceil(max(1.5 * count, count + 12) / block) + 1)


def low_subspace(operator: PositiveOperator, space: Space, count: int, block: int, damped: Interval) -> list[Field]:
    """`count` orthonormal fields that span the lowest modes; or the best so far, if those are too slow to converge.

    The spectrum above them, and some way above, is `damped`.
    """
    single, noise = space.in_precision(SINGLE), Noise(seed=0, trajectory=0).for_("deflation")
    basis = [Field(single) for _ in range(basis_size(count, block))]
    polynomial = Filter(operator, single, block, damped, _GROWTH)
    for number, field in enumerate(basis[:block]):
        field.assign(noise.for_(str(number)).gaussian(space))
    orthonormalise(basis[:block], [], 0)
    size, kept = len(basis) - block, 0
    t = np.zeros((len(basis), size), complex)  # of T_n(y) Q = (Q, next block) t
    for restarts in range(_MOST_RESTARTS + 1):
        for at in range(kept, size, block):
            polynomial(basis[at : at + block], new := basis[at + block : at + 2 * block])
            coupled = at - block if at > kept else 0
            t[: at + 2 * block, at : at + block] = orthonormalise(new, basis[: at + block], coupled)
        values, vectors, couplings = space.lattice.world.on_root(partial(_ritz, t))
        converged = np.abs(couplings).max(axis=0) <= _TOLERANCE * np.abs(values)
        if converged[:count].all() or restarts == _MOST_RESTARTS:
            break
        kept = size - block * ceil(_RENEWED * (size - count) / block)
        rotate(basis[:size], vectors[:, :kept])
        basis[kept : kept + block], basis[size:] = basis[size:], basis[kept : kept + block]
        t[:] = 0
        t[:kept, :kept], t[kept : kept + block, :kept] = np.diag(values[:kept]), couplings[:, :kept]
    rotate(basis[:size], vectors[:, :count])
    return basis[:count]


def _ritz(t: Matrix) -> tuple[NDArray[np.float64], Matrix, Matrix]:
    """Descending, with the components of their residuals along the next block."""
    values, vectors = np.linalg.eigh(t[: t.shape[1]], UPLO="U")
    return values[::-1], vectors[:, ::-1], t[t.shape[1] :] @ vectors[:, ::-1]


def orthonormalise(block: Sequence[Field], basis: Sequence[Field], coupled: int) -> Matrix:
    """In place. The block was (basis, block) times the result, and had little along the `basis` before `coupled`.

    A direction that is lost to rounding is replaced by that rounding error, which serves as a new start.
    """
    world, factors = block[0].lattice.world, np.eye(len(basis) + len(block), len(block), -len(basis), complex)
    for passes in range(_MOST_PASSES):
        first = 0 if passes else coupled
        along = overlaps(basis[first:], block)
        add_combinations(block, basis[first:], -along)
        gram = overlaps(block, block, sqrt(max(field.norm2() for field in block)))
        least, inverse, factors = world.on_root(partial(_normalised, gram, along, first, factors))
        rotate(block, inverse)
        if passes and least > 0.5:
            return factors
    raise RunError("the search for low modes has found no independent vectors. Use fewer modes.")


def _normalised(gram: Matrix, along: Matrix, first: int, factors: Matrix) -> tuple[float, Matrix, Matrix]:
    """With the Gram matrix U s² U†: the least s; U/s, which makes the block orthonormal; and the new factors."""
    if not np.isfinite(gram).all():
        raise RunError("the search for low modes met a NaN or an infinity. Check the gauge field.")
    squares, u = np.linalg.eigh(gram)
    s = np.sqrt(np.maximum(squares, max(_ROUNDING * squares[-1], 1e-30)))
    above, own = np.split(factors.copy(), [-len(gram)])
    above[first:] += along @ own
    return float(s[0]), u / s, np.vstack([above, (u * s).conj().T @ own])
