"""Conjugate gradients, with reliable updates."""

from collections.abc import Callable
from functools import partial
from math import isfinite, log, sqrt
from typing import Any

from pardyn._display import as_call
from pardyn._errors import RunError
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import Recording, kernel
from pardyn.lattice.lattice import DOUBLE, SINGLE, Space
from pardyn.lattice.site import Site
from pardyn.simd.algebra import inner
from pardyn.simd.values import Real
from pardyn.solvers.solver import MAX_ITERATIONS, PositiveOperator, Solver, solver

# The factor by which the squared residual may fall before it is recomputed in double precision.
_RELIABLE_FALL = {SINGLE: 1e-4, DOUBLE: 1e-40}
_SETBACKS, _ASK_EVERY = 3, 8

Patience = Callable[[float], bool]
"""Whether a method may go on, now that it has gained this share of the digits that it needs."""


class Abandoned(Exception):  # noqa: N818  # no error, as another method takes over
    def __init__(self, solution: Field | None) -> None:
        self.solution = solution


@solver("cg", hints={"conjugategradient conjugategradients cgne": ""})
class CG(Solver):
    """Solves Ax = b until the true residual, in double precision, obeys |b − Ax| ≤ tolerance · |b|.

    With `precision="mixed"` it iterates in single precision, and goes over to double if that stops making progress.
    It takes one source at a time, so that the measurements of a resumed run keep their bits.
    """

    _patience: Patience | None = None

    def __init__(
        self, tolerance: float = Solver.tolerance, precision: str = "mixed", max_iterations: int = MAX_ITERATIONS
    ) -> None:
        self._aim(tolerance, precision, max_iterations)

    def __repr__(self) -> str:
        return as_call(self, self.tolerance, precision=self.precision, max_iterations=self.max_iterations)

    def __call__(self, operator: PositiveOperator, source: Field) -> Field:
        norm2 = finite(source.norm2())
        return self._converge(operator, source, Field.zero(source.space), source, norm2, norm2, self.tolerance)

    def improve(self, guess: Field, operator: PositiveOperator, source: Field, tolerance: float) -> Field:
        """The solution to a tolerance of its own, made in place from `guess`."""
        residual, norm2 = true_residual(operator, guess, source)
        return self._converge(operator, source, guess, residual, norm2, source.norm2(), tolerance)

    def _iteration(self, operator: PositiveOperator, space: Space) -> "Iteration":
        return Iteration(operator, space)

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
        target, limit = tolerance**2 * source_norm2, self.iterations + self.max_iterations
        if norm2 <= target:
            return solution
        bits = SINGLE if self.precision == "mixed" else DOUBLE
        iteration = self._iteration(operator, source.space.in_precision(bits))
        setbacks, scale, first, patience = 0, 0.0, norm2, self._patience

        def goes_on(norm2: float, fall: float) -> bool:
            return not patience or patience(log(norm2 * fall / first) / log(target / first))

        while norm2 > target:
            if setbacks == _SETBACKS and iteration.bits == SINGLE:
                iteration, setbacks = self._iteration(operator, source.space), 0
            if setbacks == _SETBACKS or self.iterations >= limit:
                raise self.failure(sqrt(norm2 / source_norm2), stagnated=setbacks == _SETBACKS)
            if not goes_on(norm2, 1.0):
                raise Abandoned(solution)

            # The iteration sees a residual of norm 1, whatever the scale of the problem.
            iteration.p.assign(iteration.p, scale / sqrt(norm2))
            scale, goal = sqrt(norm2), max(_RELIABLE_FALL[iteration.bits], min(target / norm2, 0.25))
            iteration.r.assign(residual, 1 / scale)
            iteration.start()
            fall, count = iteration.iterate(goal, limit - self.iterations, partial(goes_on, norm2))
            solution.add(iteration.x, scale)
            self.iterations += count

            expected = fall * norm2
            residual, norm2 = true_residual(operator, solution, source)
            setbacks = setbacks + 1 if norm2 > 2 * expected else 0
        return solution


class Iteration:
    """CG's vectors in one precision, and the kernels bound to them."""

    def __init__(self, operator: PositiveOperator, space: Space) -> None:
        self.bits, self.x, self.r, self.p = space.bits, Field(space), Field(space), Field.zero(space)
        self._prepare(operator)

    def _prepare(self, operator: PositiveOperator) -> None:
        self._product = Recording(operator, self.p)
        ap, self._pap = self._product.result
        self._next_residual = update_residual.bind(self.r, self.r, ap, numbers=1)
        self._next_solution_and_direction = _update_solution_and_direction.bind(self.x, self.p, self.r, numbers=2)

    def start(self) -> None:
        """From x = 0 with a new r, carrying on along the direction p."""
        self._rr = self.r.norm2()
        self.x.clear()
        self.p.add(self.r, 1 - self.r.dot(self.p) / self._rr)  # restores r†p = r†r

    def iterate(self, goal: float, most: float, goes_on: Callable[[float], bool]) -> tuple[float, int]:
        """x ≈ A⁻¹r, until r†r ≤ `goal`. Returns r†r and the iterations.

        α = r†r/p†Ap,  x ← x + αp,  r′ = r − αAp,  p ← r′ + (r′†r′/r†r) p
        """
        rr, count = self._rr, 0
        while rr > goal and count < most and (count % _ASK_EVERY or not count or goes_on(rr)):
            self._product.run()
            alpha = rr / positive(self._pap.value)
            rr, previous = self._next_residual(-alpha), rr
            self._next_solution_and_direction(alpha, rr / previous)
            count += 1
        return rr, count


def true_residual(operator: PositiveOperator, solution: Field, source: Field) -> tuple[Field, float]:
    residual, _ = operator(solution)
    return residual, finite(_subtract_from(residual, source))


def finite(value: float) -> float:
    if not isfinite(value):
        raise RunError("CG met a NaN or an infinity. If the molecular dynamics has blown up, use more steps.")
    return value


def positive(form: float) -> float:
    if finite(form) <= 0:
        raise RunError("CG met an operator that is singular or not positive. Check the fermion mass.")
    return form


@kernel
def _subtract_from(ax: Site[Any], b: Site[Any]) -> Real:
    """Ax ← b − Ax, and its squared norm."""
    values = [source - product for source, product in zip(b, ax, strict=True)]
    ax.assign(values)
    return inner(values, values)


@kernel
def update_residual(new: Site[Any], r: Site[Any], ap: Site[Any], factor: Real) -> Real:
    values = [change.fma(factor, value) for change, value in zip(ap, r, strict=True)]
    new.assign(values)
    return inner(values, values)


@kernel
def _update_solution_and_direction(x: Site[Any], p: Site[Any], r: Site[Any], alpha: Real, beta: Real) -> None:
    for index, direction in enumerate(p):
        x[index] = direction.fma(alpha, x[index])
        p[index] = direction.fma(beta, r[index])
