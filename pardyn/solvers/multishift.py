"""Multishift CG: (A + σ_k) x_k = b for many shifts, from the Krylov space of A alone."""

from collections.abc import Sequence
from functools import partial
from math import sqrt
from typing import Any, NamedTuple

from pardyn.lattice.field import Field
from pardyn.lattice.kernel import kernel
from pardyn.lattice.lattice import DOUBLE, SINGLE
from pardyn.lattice.site import Site
from pardyn.simd.algebra import inner
from pardyn.simd.values import Real
from pardyn.solvers.cg import finite
from pardyn.solvers.lanczos import Interval, spectrum_of_cg
from pardyn.solvers.residuals import BATCH, PipelinedResiduals, Residuals
from pardyn.solvers.solver import PositiveOperator, Solver

# Single precision leaves true residuals near 10⁻⁷, which each shift must then improve on its own. That pays for a
# digit or so; tighter solves would lose what the shifts share. They begin in double precision, and as a rounding
# error counts in proportion to the residual, go over to single precision for only their last stretch.
TIGHTEST_IN_SINGLE, _LAST_STRETCH = 1e-7, 3e5
_EXHAUSTED = {SINGLE: 1e-24, DOUBLE: 1e-200}  # squared residuals below which the Krylov space has nothing to add


class Solutions(NamedTuple):
    """For each shift its solution and the iterations in which it was live; and CG's coefficients for A."""

    fields: list[Field]
    iterations: list[int]
    alphas: list[float]
    betas: list[float]

    def spectrum(self) -> Interval | None:
        """The ends of the spectrum of A, as far as the solve has needed to resolve them."""
        if not self.alphas:
            return None
        return self.fields[0].lattice.world.on_root(partial(spectrum_of_cg, self.alphas, self.betas))


class _Shifted:
    """One shifted system. Its residual is ζ_j r_j, and with ρ_j = ζ_(j+1)/ζ_j it follows the unshifted iteration by

    1/ρ_j = 1 + σα_j + (1 − ρ_(j−1)) α_j β_(j−1)/α_(j−1),   x ← x + ρ_j α_j p,   p ← ζ_(j+1) r_(j+1) + ρ_j² β_j p
    """

    def __init__(self, shift: float, tolerance: float) -> None:
        self.iterations, self._shift, self._tolerance = 0, shift, tolerance
        self._zeta, self._memory, self._unit = 1.0, 0.0, 1.0
        self._x: Field | None = None
        self._p: Field | None = None
        self._earlier: Field | None = None

    def begin(self, ring: Sequence[Field], unit: float) -> None:
        """A stretch along these residuals, which are in units of `unit`.

        In single precision x and p are the halves of one field, which is as large as the others and so reuses them.
        """
        space, direction = ring[0].space, self._p or ring[-1]
        if space.bits == SINGLE:
            x = p = Field(space.lattice.space(space.kind, 2 * space.count, space.parity, SINGLE, space.ls))
        else:
            x, p = Field(space), Field(space)
        _begin(x, p, direction, 1 / unit if self._p else 1.0)
        self._earlier, self._x, self._p, self._unit = self._x, x, p, unit
        self._advance = _advance.bind(x, p, *ring, numbers=3 * BATCH)

    def follow(self, steps: Sequence[tuple[float, float]]) -> None:
        numbers: list[float] = []
        for alpha, beta in steps:
            rho = 1 / (1 + alpha * (self._shift + self._memory))
            self._zeta, self._memory = self._zeta * rho, (1 - rho) * beta / alpha
            numbers += (rho * alpha, rho * rho * beta, self._zeta)
        self._advance(*numbers, *[0.0] * (3 * BATCH - len(numbers)))
        self.iterations += len(steps)

    def is_live(self, rr: float) -> bool:
        return self._zeta * sqrt(rr) * self._unit > self._tolerance

    def solution(self, source: Field, norm: float) -> Field:
        """For a `source` of that `norm`."""
        assert self._x
        out = self._earlier or Field(source.space)
        _finish(out, self._x, norm * self._unit, norm, adds=self._earlier is not None)
        return out


def multishift(
    solver: Solver, operator: PositiveOperator, source: Field, shifts: Sequence[float], tolerances: Sequence[float]
) -> Solutions:
    """Solve until the true residual of each shift σ ≥ 0 obeys |b − (A + σ)x| ≤ its tolerance · |b|.

    `solver` sets the precision and the limit of iterations, counts them, and finishes any shift that falls short.
    """
    rough_below = _LAST_STRETCH * min(tolerances, default=0.0) * (solver.precision == "mixed")
    solutions = iterate_shifts(solver, operator, source, shifts, tolerances, rough_below)
    for k, (x, shift, tolerance) in enumerate(zip(solutions.fields, shifts, tolerances, strict=True)):
        before = solver.iterations
        solver.improve(x, partial(_shifted, operator, shift), source, tolerance)
        solutions.iterations[k] += solver.iterations - before
    return solutions


def iterate_shifts(
    solver: Solver,
    operator: PositiveOperator,
    source: Field,
    shifts: Sequence[float],
    tolerances: Sequence[float],
    rough_below: float = 0.0,
) -> Solutions:
    """The same, but on the word of the iterated residuals, which can fall below what rounding allows the true ones."""
    scale = sqrt(finite(source.norm2()))
    if scale == 0 or not shifts:
        return Solutions([Field.zero(source.space) for _ in shifts], [0] * len(shifts), [], [])
    single = solver.precision == "mixed" and min(tolerances) >= TIGHTEST_IN_SINGLE
    kind: type[Residuals] = PipelinedResiduals if solver._IS_PIPELINED else Residuals
    residuals = kind(operator, source, scale, SINGLE if single else DOUBLE)
    systems = [_Shifted(shift, tolerance) for shift, tolerance in zip(shifts, tolerances, strict=True)]
    steps = list[tuple[float, float]]()
    if live := _stretch(solver, residuals, 1.0, systems, steps, 0.0 if single else rough_below):
        residuals = kind(operator, residuals.ring[-1], unit := sqrt(residuals.rr), SINGLE, residuals)
        _stretch(solver, residuals, unit, live, steps, 0.0)
    del residuals, live
    solver.iterations += len(steps)
    solutions = Solutions([], [], [alpha for alpha, _ in steps], [beta for _, beta in steps])
    while systems:  # one at a time, as each frees its own fields
        solutions.iterations.append(systems[0].iterations)
        solutions.fields.append(systems.pop(0).solution(source, scale))
    return solutions


def _stretch(
    solver: Solver,
    residuals: Residuals,
    unit: float,
    live: list[_Shifted],
    steps: list[tuple[float, float]],
    goal: float,
) -> list[_Shifted]:
    """Add to the `steps` (α, β) until the residual is below the `goal`. Returns the shifts that need more."""
    exhausted = _EXHAUSTED[residuals.ring[0].space.bits]
    for system in live:
        system.begin(residuals.ring, unit)
    while live and residuals.rr > exhausted:
        if len(steps) >= solver.max_iterations:
            raise solver.failure(unit * sqrt(residuals.rr), stagnated=False)
        if sqrt(residuals.rr) < goal:
            return live
        done = len(steps)
        for j in range(BATCH):
            steps.append(residuals.step(j))
            if residuals.rr <= exhausted:
                break
        for system in live:
            system.follow(steps[done:])
        live = [system for system in live if system.is_live(residuals.rr)]
    return []


def _shifted(operator: PositiveOperator, shift: float, x: Field) -> tuple[Field, float]:
    ax, _ = operator(x)
    return ax, _add_shift(ax, x, shift)


@kernel
def _add_shift(ax: Site[Any], x: Site[Any], shift: Real) -> Real:
    """Ax ← (A + σ)x, and x†(A + σ)x."""
    here = list(x)
    values = [value.fma(shift, product) for value, product in zip(here, ax, strict=True)]
    ax.assign(values)
    return inner(here, values)


@kernel
def _begin(x: Site[Any], p: Site[Any], direction: Site[Any], factor: Real) -> None:
    for index, value in enumerate(direction):
        x.write_reals(index * value.SIZE, [x.vector.constant(0.0)] * value.SIZE)
        p[index + len(p) - len(direction)] = value * factor


@kernel
def _advance(x: Site[Any], p: Site[Any], *rest: Any) -> None:
    """`rest` is the residuals of a batch, then (α, β, ζ) for each."""
    residuals, numbers = rest[:BATCH], rest[BATCH:]
    for index in range(count := len(residuals[0])):
        solution, direction = x[index], p[own := index + len(p) - count]
        for j, r in enumerate(residuals):
            alpha, beta, zeta = numbers[3 * j : 3 * j + 3]
            solution, direction = direction.fma(alpha, solution), direction.fma(beta, r[index] * zeta)
        x[index], p[own] = solution, direction


@kernel
def _finish(out: Site[Any], x: Site[Any], factor: Real, own_factor: Real, *, adds: bool) -> None:
    for index, value in enumerate(out):
        out[index] = x[index].fma(factor, value * own_factor) if adds else x[index] * factor
