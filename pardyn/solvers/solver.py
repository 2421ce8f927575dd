"""What terms and measurements ask of any solver."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from math import sqrt
from typing import ClassVar, NamedTuple, Protocol, Self, TypeVar

from pardyn._display import from_attributes
from pardyn._errors import InputError, RunError, require_between
from pardyn.lattice.field import Field
from pardyn.lattice.grid import Grid
from pardyn.lattice.lattice import Lattice
from pardyn.parts.keys import Described
from pardyn.parts.registry import Registry

PRECISIONS = ("mixed", "double")
MAX_ITERATIONS = 50_000
COLUMNS = 4  # of right-hand sides, as more would push the vectors out of the cache


class PositiveOperator(Protocol):
    """A positive Hermitian A, which acts in the precision of its argument."""

    def __call__(self, x: Field, /) -> tuple[Field, float]:
        """Ax and x†Ax, by kernel calls alone, so that a solver can make a `Recording` of them."""


class Factor(Protocol):
    """A square M, with A = M†M."""

    def adjoint(self, x: Field, /) -> Field: ...

    def normal(self, x: Field, /) -> tuple[Field, float]: ...


class Memory(NamedTuple):
    """Bytes that a solver keeps between its solves, and bytes that it needs only during one."""

    held: int = 0
    passing: int = 0


def owner(operator: PositiveOperator) -> object:
    """The object whose method `normal` it is, if it is one. A solver may ask that for more than products."""
    found = getattr(operator, "__self__", None)
    return found if operator == getattr(found, "normal", None) else None


class Solver(Described, ABC):
    """A method for Ax = b, with the accuracy that it works to. `iterations` counts those of all its solves.

    What it learns of one gauge field, such as its low modes, it shares with the copies that `to` makes.
    """

    _IS_CERTAIN: ClassVar[bool] = True  # to need its `_memory`
    _NEEDS_REDUCED: ClassVar[bool] = False  # to be of any use: see `Reduced`
    _IS_PIPELINED: ClassVar[bool] = False  # in multishift solves

    tolerance: float = 1e-12
    precision: str = "mixed"
    max_iterations: float = MAX_ITERATIONS
    iterations: int = 0

    @abstractmethod
    def __call__(self, operator: PositiveOperator, source: Field) -> Field:
        """x, with |b − Ax| ≤ tolerance · |b| in double precision; or a `RunError`."""

    def __repr__(self) -> str:
        return from_attributes(self)

    def to(self, tolerance: float, precision: str | None = None, max_iterations: float | None = None) -> Self:
        """The same method to another accuracy, with a count of its own."""
        other = copy.copy(self)
        other._aim(
            tolerance, precision or self.precision, self.max_iterations if max_iterations is None else max_iterations
        )
        return other

    def _inverse(self, m: Factor, source: Field) -> Field:
        """M⁻¹ source, to the tolerance in its own residual or in that of the normal equations."""
        return self(m.normal, m.adjoint(source))

    def _columns(self, lattice: Lattice) -> int:
        """The most right-hand sides that it takes as the slices of one field."""
        return 1

    def _apart(self, in_dynamics: bool = False) -> Self:
        """A copy that has learnt nothing, and shares nothing. `in_dynamics` the links will change little by little."""
        return self.to(self.tolerance)

    def _check(self, grid: Grid) -> None:
        """Refuse a shape or a rank grid that it cannot work on."""

    def _memory(self, grid: Grid, columns: int) -> Memory:
        """What it may need on a rank of this grid that a rehearsal on a miniature lattice does not show."""
        return Memory()

    def _forget(self) -> None:
        """Drop what it has learnt, so that no result depends on what went before."""

    def _expect(self, sources: int) -> None:
        """So many solves with one operator come next."""

    def _aim(self, tolerance: float, precision: str, max_iterations: float) -> None:
        if precision not in PRECISIONS:
            raise InputError(f"precision: {precision!r} is unknown. Use one of: {', '.join(PRECISIONS)}.")
        self.tolerance = require_between("tolerance", tolerance, 0, 1)
        self.max_iterations = require_between("max_iterations", max_iterations, 0)
        self.precision, self.iterations = precision, 0

    def improve(self, guess: Field, operator: PositiveOperator, source: Field, tolerance: float) -> Field:
        """The solution to a tolerance of its own, made in place from `guess`: x ← x + A⁻¹(b − Ax)."""
        residual = Field.combination([1.0, -1.0], [source, operator(guess)[0]])
        if (missed := residual.norm2()) > (target := tolerance**2 * source.norm2()):
            correction = self.to(sqrt(target / missed))
            guess.add(correction(operator, residual))
            self.iterations += correction.iterations
        return guess

    def failure(self, reached: float, stagnated: bool, name: str = "") -> RunError:
        name, state = name or type(self).__name__, f"a relative residual of {reached:.1e}"
        state += f", above its tolerance {self.tolerance:g}"
        if stagnated:
            return RunError(f"{name} stagnates at {state}: rounding errors allow no better. Use a larger tolerance.")
        return RunError(
            f"{name} has not converged after {self.max_iterations} iterations, at {state}. "
            "Raise max_iterations, or check that the fermion is not too light for this gauge field."
        )


S = TypeVar("S", bound=type[Solver])
SOLVERS = Registry[type[Solver]]("solver", "pardyn.solvers", default="auto", only_keywords=True)


def solver(name: str, *, hints: Mapping[str, str] | None = None) -> Callable[[S], S]:
    """Declare a subclass of `Solver` under a `name` for run files. Its keyword-only parameters become keys."""
    return SOLVERS.decorator(Solver, name, hints)
