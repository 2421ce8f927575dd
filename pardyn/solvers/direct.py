"""Methods that solve with M itself, and not with M†M. Each may give up, and CG then goes on from where it got to."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf, log, sqrt
from typing import NamedTuple, Protocol

from pardyn._errors import RunError
from pardyn.lattice.field import Field
from pardyn.lattice.lattice import DOUBLE, SINGLE, Lattice
from pardyn.solvers.cg import CG, Abandoned, Patience, finite
from pardyn.solvers.flexible import Cycle
from pardyn.solvers.reduced import Reduced
from pardyn.solvers.solver import COLUMNS, Factor, PositiveOperator, owner

_SHARES = 0.6, 0.55  # of the residual of M†M that each of its two solves may leave
_ROUNDS, _SETBACKS = 3, 3
_MARGIN = 0.9  # for the rounding errors of a last correction


@dataclass(frozen=True)
class System:
    """Mx = `source`, or M†Mx = `source` if it `is_normal`. The `solver` counts the iterations, and limits them."""

    m: Reduced
    source: Field
    is_normal: bool
    tolerance: float
    solver: CG
    patience: Patience = lambda done: True

    @property
    def bits(self) -> int:
        return SINGLE if self.solver.precision == "mixed" else DOUBLE

    def residual(self, x: Field | None) -> Field:
        if x is None:
            return self.source
        product = self.m.normal(x)[0] if self.is_normal else self.m.product(x)
        return Field.combination([1.0, -1.0], [self.source, product])


Method = Callable[[System, Field | None], Field]
"""The solution, made in place from any guess; or `Abandoned`."""


class Corrector(Protocol):
    def __call__(self, residual: Field, scale: float, fall: float, goes_on: Callable[[float], bool]) -> Cycle:
        """M⁻¹ of a `residual` of norm 1, which is the true one over `scale`, to within `fall` if that is in its reach.

        It may ask whether it `goes_on`, with how far the residual has fallen.
        """


class _Stretch(NamedTuple):
    """The part of all the work that one solve is."""

    start: float
    length: float


def by_cg(system: System, guess: Field | None) -> Field:
    cg, m = CG().to(system.tolerance, system.solver.precision, system.solver.max_iterations), system.m
    source = system.source if system.is_normal else m.adjoint(system.source)
    cg._patience = system.patience
    try:
        return cg(m.normal, source) if guess is None else cg.improve(guess, m.normal, source, system.tolerance)
    finally:
        system.solver.iterations += cg.iterations


def by_corrections(corrector: Callable[[System], Corrector], system: System, guess: Field | None) -> Field:
    """(M†M)⁻¹ = M⁻¹γ₅M′⁻¹γ₅ takes two solves, where M′ = γ₅M†γ₅ is M with the opposite twist."""
    m, target = system.m, system.tolerance * sqrt(finite(system.source.norm2()))
    if not system.is_normal:
        return _corrected(corrector, system, guess, target, _Stretch(0.0, 1.0))
    for rounds_left in reversed(range(_ROUNDS + 1)):
        if finite((residual := system.residual(guess)).norm2()) <= target**2:
            return guess or Field.zero(residual.space)
        if not rounds_left:
            break
        try:
            first = replace(system, m=m.mirrored(), source=m.flipped(residual), is_normal=False)
            y = _corrected(corrector, first, None, _SHARES[0] * target, _Stretch(0.0, 0.45))
            second = replace(system, source=m.flipped(y), is_normal=False)
            x = _corrected(corrector, second, None, _SHARES[1] * target, _Stretch(0.45, 0.55))
        except Abandoned:
            break
        guess = Field.combination([1.0, 1.0], [guess, x]) if guess else x
    raise Abandoned(guess)


def _corrected(
    corrector: Callable[[System], Corrector], system: System, x: Field | None, target: float, stretch: _Stretch
) -> Field:
    """x ← x + M⁻¹(b − Mx), with residuals in double precision, until their norm is at most the `target`."""
    residual, solver, setbacks = system.residual(x), system.solver, 0
    first = best = norm = sqrt(finite(residual.norm2()))
    x, limit = x or Field.zero(residual.space), solver.iterations + solver.max_iterations
    if norm <= target:
        return x
    correct, unit = corrector(system), Field(residual.space.in_precision(system.bits))

    def goes_on(fall: float) -> bool:
        done = log(max(norm * fall, target) / first) / log(target / first)
        return system.patience(stretch.start + stretch.length * done)

    while norm > target:
        unit.assign(residual, 1 / norm)
        cycle = correct(unit, norm, _MARGIN * target / norm, goes_on)
        solver.iterations += cycle.iterations
        if cycle.fall < inf:
            x.add(cycle.solution, norm)
            norm = sqrt((residual := system.residual(x)).norm2())
        setbacks, best = (0, norm) if norm < best / 2 else (setbacks + 1, best)
        is_stuck = setbacks == _SETBACKS or cycle.fall == inf or solver.iterations >= limit
        if not norm <= target and (is_stuck or not norm < inf or not goes_on(1.0)):
            raise Abandoned(x if norm < first else None)
    return x


class Direct(CG):
    """For a `Reduced` operator it tries its `_methods` in turn, and then CG. For any other it is CG."""

    _NEEDS_REDUCED = True

    @abstractmethod
    def _methods(self, system: System) -> Iterator[Method]: ...

    def _columns(self, lattice: Lattice) -> int:
        return COLUMNS

    def _solve(self, system: System, guess: Field | None) -> Field:
        for method in self._methods(system):
            try:
                return method(system, guess)
            except Abandoned as abandoned:
                guess = abandoned.solution
        with suppress(RunError):  # a singular M lets a guess grow so large that it hides the cause of the failure
            if guess:
                return by_cg(system, guess)
        return by_cg(system, None)

    def __call__(self, operator: PositiveOperator, source: Field) -> Field:
        if isinstance(m := owner(operator), Reduced):
            return self._solve(System(m, source, True, self.tolerance, self), None)
        return super().__call__(operator, source)

    def improve(self, guess: Field, operator: PositiveOperator, source: Field, tolerance: float) -> Field:
        """The solution to a tolerance of its own, made in place from `guess`."""
        if not isinstance(m := owner(operator), Reduced):
            return super().improve(guess, operator, source, tolerance)
        guess.assign(self._solve(System(m, source, True, tolerance, self), guess.copy()))
        return guess

    def _inverse(self, m: Factor, source: Field) -> Field:
        if isinstance(m, Reduced):
            return self._solve(System(m, source, False, self.tolerance, self), None)
        return super()._inverse(m, source)
