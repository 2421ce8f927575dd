"""The low modes that a solver knows of one gauge field, for all masses that it has met there."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Protocol, runtime_checkable
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from pardyn._errors import InputError
from pardyn.lattice.columns import stacked, unstacked, width
from pardyn.lattice.field import Field
from pardyn.lattice.lattice import SINGLE, Space
from pardyn.lattice.noise import Noise
from pardyn.lattice.span import add_combinations, overlaps, rotate
from pardyn.solvers.cg import finite
from pardyn.solvers.filter import HIGHEST_DEGREE, Filter
from pardyn.solvers.lanczos import Interval, Outline, outline
from pardyn.solvers.solver import PositiveOperator
from pardyn.solvers.thick_restart import basis_size, low_subspace, orthonormalise

_NOISE = Noise(seed=0, trajectory=0).for_("deflation")
_LEAST_GAIN = 3  # in the condition number, without which projections cost more than they save
_MARGIN = 1.05  # above the highest Ritz value
_ACCURACY = 1e-4  # of modes in single precision
_GROWTH, _MOST_PASSES = 10.0, 4  # of the filter that adapts modes to another mass
_BATCH = 8  # of products that are held at once


class Deflation(NamedTuple):
    """A = `unshifted` + `shift`, which takes so many `columns` at once.

    The `reference` is one operator for all masses on a gauge field. Among those, equal `place`s mean equal modes, and
    near ones similar modes.
    """

    reference: PositiveOperator
    unshifted: PositiveOperator
    place: float
    shift: float
    columns: int
    usual_count: int


@runtime_checkable
class Deflatable(Protocol):
    space: Space

    def deflation(self) -> Deflation: ...


class Subspace(NamedTuple):
    """Orthonormal V in single precision with V†AV = Λ. A projection leaves about `accuracy` of the error along them."""

    vectors: Sequence[Field]
    values: NDArray[np.float64]
    accuracy: float

    def add_solution(self, solution: Field, residual: Field, norm: float) -> None:
        """x ← x + VΛ⁻¹V†r, which leaves the least error in the A-norm. `norm` is that of r."""
        (unit := Field(residual.space.in_precision(SINGLE))).assign(residual, 1 / norm)
        columns = list(unstacked(unit)) if width(unit) > 1 else [unit]
        changes = [Field.zero(column.space) for column in columns]
        along = overlaps(self.vectors, columns)
        add_combinations(changes, self.vectors, (along.view(float) / self.values[:, None]).view(complex))
        solution.add(stacked(changes) if len(changes) > 1 else changes[0], norm)


class LowModes:
    """So many, or by default as many as is usual for the operator. It forgets them when it meets other links.

    It knows the links by η†Aη for a fixed noise η, which is the same to the last bit only for the same operator.
    """

    def __init__(self, count: int | None) -> None:
        self._count, self._marks = count, WeakKeyDictionary[Deflatable, tuple[Space, float]]()
        self._mark: tuple[Space, float] | None = None
        self._outlines, self._found = dict[float, Outline](), dict[float, Subspace]()

    def forget(self) -> None:
        self._outlines.clear()
        self._found.clear()

    def of(self, operator: Deflatable) -> Subspace | None:
        """None where they would not help, as for a heavy quark."""
        space, about = operator.space, operator.deflation()
        if operator not in self._marks:
            self._marks[operator] = space, finite(about.reference(_NOISE.gaussian(space).rounded())[1])
        if self._marks[operator] != self._mark:
            self.forget()
            self._mark = self._marks[operator]
        if about.place not in self._found and not self._find(space, about):
            return None
        values = (found := self._found[about.place]).values + about.shift
        return found._replace(values=values) if 0 < _LEAST_GAIN * values[0] < values[-1] else None

    def _find(self, space: Space, about: Deflation) -> bool:
        if space.lattice.is_rehearsal:  # which may have no room for so many modes, and only counts them
            count = self._count or about.usual_count
            size = count if self._found else basis_size(count, about.columns)
            fields = [Field(space.in_precision(SINGLE)) for _ in range(size + _BATCH)]
            self._found[about.place] = Subspace(fields[:count], np.ones(count), _ACCURACY)
            return True
        count = self._checked_count(size := _dimension(space), about)
        if about.place not in self._outlines:
            share = (1.5 * count + 8) / size  # with room for its error, which is like that of counting
            self._outlines[about.place] = outline(
                about.unshifted, _NOISE.gaussian(space).rounded(), share, HIGHEST_DEGREE
            )
        lowest, level, highest = self._outlines[about.place]
        if level + about.shift <= _LEAST_GAIN * (max(lowest, 0.0) + about.shift):
            return False
        damped = min(level, 0.9 * highest), _MARGIN * highest
        nearest = min(self._found, key=lambda place: abs(place - about.place), default=None)
        if nearest is None:
            vectors = low_subspace(about.unshifted, space, count, about.columns, damped)
            self._found[about.place] = Subspace(vectors, _diagonalise(about.unshifted, vectors, space), _ACCURACY)
        else:
            self._found[about.place] = _adapted(about.unshifted, self._found[nearest].vectors, space, damped)
        return True

    def _checked_count(self, size: int, about: Deflation) -> int:
        if self._count and self._count > size // 4:
            raise InputError(
                f"modes: {self._count} is too many for this lattice, on which the operator has {size} in all, and the "
                f"search needs room beside them. Use at most {size // 4}, or leave it out."
            )
        return self._count or min(about.usual_count, size // 8)


def _dimension(space: Space) -> int:
    return space.lattice.volume // 2 * space.half_slices * space.reals // 2


def _diagonalise(operator: PositiveOperator, vectors: Sequence[Field], space: Space) -> NDArray[np.float64]:
    """Rotates them in place, and gives Λ. The products are in double precision, as they nearly cancel."""
    matrix, exact = np.zeros((len(vectors),) * 2, complex), Field(space)
    for start in range(0, len(vectors), _BATCH):
        products = []
        for vector in vectors[start : start + _BATCH]:
            exact.assign(vector)
            products.append(operator(exact)[0].rounded())
        matrix[: start + _BATCH, start : start + _BATCH] = overlaps(vectors[: start + _BATCH], products)
    values, rotation = space.lattice.world.on_root(partial(np.linalg.eigh, matrix, "U"))
    rotate(vectors, rotation)
    return np.asarray(values, np.float64)


def _adapted(operator: PositiveOperator, near: Sequence[Field], space: Space, damped: Interval) -> Subspace:
    """From a similar operator's modes. Their share of the bulk raises their Ritz values, and a filter removes it."""
    vectors = [vector.copy() for vector in near]
    values, polynomial = _diagonalise(operator, vectors, space), Filter(operator, near[0].space, 1, damped, _GROWTH)
    for _ in range(_MOST_PASSES):
        for number, vector in enumerate(vectors):
            polynomial([vector], [vector])
            orthonormalise([vector], vectors[:number], number)
        before, values = values, _diagonalise(operator, vectors, space)
        # That is the squared error in the A-norm, which a pass divides by the square of its growth.
        if (excess := float(np.max(before / values)) - 1) < 1:
            break
    return Subspace(vectors, values, min(max(3 * excess / _GROWTH**2, _ACCURACY), 0.1))
