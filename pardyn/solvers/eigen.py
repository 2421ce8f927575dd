"""The eigenpairs of least modulus of a Hermitian operator, by subspace iteration with a Chebyshev filter.

Unlike Lanczos, that finds every copy of a degenerate eigenvalue, as there are on smooth fields.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import copysign, log, sqrt
from typing import Any, NamedTuple

import numpy as np

from pardyn._errors import RunError
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import kernel
from pardyn.lattice.lattice import Space
from pardyn.lattice.noise import Noise
from pardyn.lattice.site import Site
from pardyn.simd.algebra import ColourVector, inner
from pardyn.simd.values import Real
from pardyn.solvers.cg import finite
from pardyn.solvers.filter import degree_for

Operator = Callable[[Field], Field]
_GROWTH = 1e5  # of the lowest mode in one pass of the filter: the others must survive orthogonalisation
_HIGHEST_DEGREE, _MOST_PASSES = 400, 200
_UNRESOLVED, _ABOVE_ZERO = 1e-2, 1e-3
_NOISE = 1e3  # in Hv, in units of the tolerance


class Mode(NamedTuple):
    value: float
    vector: Field


def overlap(left: Field, right: Field) -> complex:
    """left† right."""
    return complex(*overlap_parts(left, right))


def overlap_parts(left: Field, right: Field) -> tuple[Any, Any]:
    """Its real and imaginary part, which a `Recording` can hold."""
    return left.dot(right), _imaginary_dot(left, right)


def add_multiple(field: Field, other: Field, factor: complex) -> None:
    """field ← field + factor · other."""
    _add_complex(field, other, factor.real, factor.imag)


def lowest_modes(
    h: Operator, squared: Operator, space: Space, count: int, highest: float, tolerance: float
) -> list[Mode]:
    """`count` modes of H by ascending |λ|, with |H²v − λ²v| ≤ tolerance · highest², for any `highest` ≥ |H|."""
    vectors = [mode.vector for mode in lowest_of_positive(squared, space, count, highest**2, tolerance)]
    return with_signs(h, vectors, tolerance * highest)


def with_signs(h: Operator, vectors: Sequence[Field], error: float) -> list[Mode]:
    """The modes of H by ascending |λ|, from orthonormal modes of H² for which Hv has about that `error`."""
    return sorted((_purified(h, mode, _NOISE * error) for mode in _ritz(h, vectors)), key=lambda mode: abs(mode.value))


def lowest_of_positive(a: Operator, space: Space, count: int, highest: float, tolerance: float) -> list[Mode]:
    """`count` modes of A ≥ 0, ascending, with |Av − λv| ≤ tolerance · highest, for any `highest` ≥ A."""
    size = min(count + max(4, count // 2), space.reals * space.lattice.volume // 2)
    vectors = [Noise(seed=0, trajectory=k).for_("modes").gaussian(space) for k in range(size)]
    for _ in range(_MOST_PASSES):
        modes = _ritz(a, _orthonormal(vectors))
        residuals = [_residual(a, mode) for mode in modes[:count]]
        done = [residual <= tolerance * highest for residual in residuals]
        if all(done):
            return modes[:count]
        # A little above the subspace, or a degenerate level that it cuts through would not stand out.
        top, locked = min(modes[-1].value, 0.98 * highest), done.index(False)
        low = min(1.1 * top, highest / 2 if top < highest / 2 else (top + highest) / 2)
        if low < _UNRESOLVED * max(residuals):  # the subspace lies within the zero modes, so its top says nothing
            low = max(low, _ABOVE_ZERO * highest)
        damped = low, highest
        vectors = [mode.vector if k < locked else _filtered(a, mode.vector, *damped) for k, mode in enumerate(modes)]
    raise RunError(f"the {count} lowest eigenvalues have not converged. Ask for a few more of them, or for fewer.")


def _filtered(a: Operator, vector: Field, low: float, high: float) -> Field:
    """T_n(y)v, where y is A with [low, high] taken to [−1, 1]. Near 0 that grows like exp(2n √(low/high))."""
    slope, offset = 2 / (high - low), -(high + low) / (high - low)
    previous, current = vector, Field.combination([slope, offset], [a(vector), vector])
    steps = int(log(_GROWTH) / 2 * sqrt(high / low)) if low <= high / 2 else degree_for(_GROWTH, (low, high))
    for _ in range(min(steps, _HIGHEST_DEGREE)):
        following = a(current)
        _recur(following, current, previous, 2 * slope, 2 * offset)
        previous, current = current, following
    return current


def _orthonormal(vectors: list[Field]) -> list[Field]:
    """Gram–Schmidt, twice, in place."""
    for k, vector in enumerate(vectors):
        for other in vectors[:k] * 2:
            add_multiple(vector, other, -overlap(other, vector))
        vector.assign(vector, 1 / sqrt(finite(vector.norm2())))
    return vectors


def _ritz(a: Operator, basis: Sequence[Field]) -> list[Mode]:
    """The eigenpairs of A within the span of an orthonormal basis, ascending."""
    matrix = np.zeros((len(basis),) * 2, complex)
    for column, vector in enumerate(basis):
        product = a(vector)
        matrix[column:, column] = [overlap(other, product) for other in basis[column:]]
    values, rotation = basis[0].lattice.world.on_root(partial(np.linalg.eigh, matrix))
    modes = [Mode(float(value), Field.zero(basis[0].space)) for value in values]
    for (row, column), factor in np.ndenumerate(rotation):
        add_multiple(modes[column].vector, basis[row], factor)
    return modes


def _residual(a: Operator, mode: Mode) -> float:
    return sqrt(Field.combination([1.0, -mode.value], [a(mode.vector), mode.vector]).norm2())


def _purified(h: Operator, mode: Mode, noise: float) -> Mode:
    """Where the subspace cuts through a level of H², a Ritz vector mixes ±λ. Keep its larger part, (1 + H/λ)v.

    Of a zero mode, Hv is only `noise`.
    """
    product = h(mode.vector)
    value = copysign(sqrt(product.norm2()), mode.value)
    if abs(value - mode.value) <= 1e-10 * abs(value) or abs(value) <= noise:
        return mode
    return Mode(value, _orthonormal([Field.combination([1.0, 1 / value], [mode.vector, product])])[0])


@kernel
def _imaginary_dot(left: Site[ColourVector], right: Site[ColourVector]) -> Real:
    return inner([value.times_unit(1j) for value in left], list(right))


def plus_multiple(y: ColourVector, x: ColourVector, re: Real, im: Real) -> ColourVector:
    """y + (re + i im) x, inside a kernel."""
    return x.fma(re, x.times_unit(1j).fma(im, y))


@kernel
def _add_complex(y: Site[ColourVector], x: Site[ColourVector], re: Real, im: Real) -> None:
    y.assign(plus_multiple(value, change, re, im) for change, value in zip(x, y, strict=True))


@kernel
def _recur(
    product: Site[ColourVector], current: Site[ColourVector], previous: Site[ColourVector], slope: Real, offset: Real
) -> None:
    product.assign(a.fma(slope, b.fma(offset, -c)) for a, b, c in zip(product, current, previous, strict=True))
