"""Conjugate gradients with the lowest modes taken out."""

from math import sqrt
from typing import Annotated, Self

from pardyn._display import as_call
from pardyn._errors import InputError, require_count
from pardyn.lattice.field import Field
from pardyn.lattice.lattice import Lattice
from pardyn.parts.keys import Key
from pardyn.solvers.cg import CG, true_residual
from pardyn.solvers.low_modes import Deflatable, LowModes
from pardyn.solvers.solver import COLUMNS, MAX_ITERATIONS, PositiveOperator, Solver, owner, solver

MOST_MODES = 4096
_STRETCH = 30  # by which the last cycle may go further, to save a projection

_Modes = Annotated[
    int | None,
    Key(
        "the [low modes](deflation.md) that it takes out",
        at_least=1,
        at_most=MOST_MODES,
        default="128 for staggered fermions, 48 for five-dimensional ones",
        known_as="nev neig nvec",
    ),
]


@solver("deflated", hints={"deflation deflate lanczos eigcg deflatedcg": ""})
class Deflated(CG):
    """`CG` that solves exactly within the lowest `modes` of a staggered or five-dimensional operator.

    It finds them at its first solve on a gauge field, and keeps them for all sources and masses there. For other
    operators, for heavy quarks and in molecular dynamics it is plain CG.
    """

    def __init__(
        self,
        tolerance: float = Solver.tolerance,
        precision: str = "mixed",
        max_iterations: int = MAX_ITERATIONS,
        *,
        modes: _Modes = None,
    ) -> None:
        super().__init__(tolerance, precision, max_iterations)
        self.modes = None if modes is None else require_count("modes", modes, 1)
        if self.modes and self.modes > MOST_MODES:
            raise InputError(f"modes: {modes} is out of range. Use at most {MOST_MODES}.")
        self._known: LowModes | None = LowModes(self.modes)

    def __repr__(self) -> str:
        keys = {"precision": self.precision, "max_iterations": self.max_iterations, "modes": self.modes}
        return as_call(self, self.tolerance, **keys)

    def _apart(self, in_dynamics: bool = False) -> Self:
        """In dynamics each gauge field has too few solves to pay for its modes."""
        other = super()._apart(in_dynamics)
        other._known = None if in_dynamics else LowModes(self.modes)
        return other

    def _columns(self, lattice: Lattice) -> int:
        return COLUMNS

    def _forget(self) -> None:
        if self._known:
            self._known.forget()

    def _converge(
        self,
        operator: PositiveOperator,
        source: Field,
        solution: Field,
        residual: Field,
        norm2: float,
        source_norm2: float,
        tolerance: float,
    ) -> Field:
        """CG runs as if the modes were not there until it reaches what a projection has left of them, and so on."""
        target, matrix = tolerance**2 * source_norm2, owner(operator)
        modes = self._known.of(matrix) if self._known and isinstance(matrix, Deflatable) and norm2 > target else None
        if modes is None:
            return super()._converge(operator, source, solution, residual, norm2, source_norm2, tolerance)
        limit = self.iterations + self.max_iterations
        while True:
            modes.add_solution(solution, residual, sqrt(norm2))
            goal = modes.accuracy * sqrt(norm2 / source_norm2)
            is_last = goal < min(_STRETCH, modes.accuracy**-0.5) * tolerance
            residual, norm2 = true_residual(operator, solution, source)
            super()._converge(operator, source, solution, residual, norm2, source_norm2, tolerance if is_last else goal)
            if is_last:
                return solution
            residual, norm2 = true_residual(operator, solution, source)
            if norm2 <= target:
                return solution
            if self.iterations >= limit:
                raise self.failure(sqrt(norm2 / source_norm2), stagnated=False)
