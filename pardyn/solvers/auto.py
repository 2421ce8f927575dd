"""The default solver, which chooses its method from counted work. `docs/solvers.md` has the rule."""

import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import fsum, inf, log10, prod, sqrt
from operator import mul
from typing import NamedTuple, Self

from pardyn.lattice.columns import width
from pardyn.lattice.field import Field
from pardyn.lattice.grid import Grid, choose_block, cut
from pardyn.lattice.lattice import SINGLE, Lattice
from pardyn.lattice.work import WILSON_OPERATOR
from pardyn.solvers.bicgstab import by_bicgstab
from pardyn.solvers.cg import Abandoned
from pardyn.solvers.direct import Method, System, by_cg
from pardyn.solvers.multigrid.method import VECTORS, Block, Multigrid, Vectors, has_coarse_level, with_multigrid
from pardyn.solvers.reduced import Reduced
from pardyn.solvers.solver import COLUMNS, MAX_ITERATIONS, Memory, Solver, solver

# On fewer sites it is CG, which has few eigenvalues to resolve there, and the least work for the interpreter.
LEAST_VOLUME = 8**4
# On fewer than these, the size of the lattice bounds the lowest eigenvalues, and so the work of CG for each digit. It
# is then about `_SATURATED` products with M for each site along an axis. Multigrid gains nothing against that.
LARGE_VOLUME, _SATURATED = 3 * 8**4, 5.0
_BLOCK_VOLUMES = range(64, 6**4 + 1)
_HEAD_START = 0.1  # of the work that a method may use, before its pace is judged
_LATER = 1.35  # the cost of the digits to come, over that of those so far
_MULTIGRID = "multigrid"

# What multigrid costs in `Lattice.work`: in products with M, in its transfers, and on a coarse lattice of 4⁴ blocks.
_SET_UP, _FOLLOWING, _DIGIT = (750, 330, 170), (60, 100, 15), (11.0, 2.0, 5.0)
_TOGETHER = 0.7  # of the cost of a digit, where columns share the reading of matrices


Rates = dict[Hashable, float]


class _Experience:
    """On one gauge field, or in one trajectory: for each operator, the work of each method for a digit of a column."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.rates = defaultdict[Hashable, Rates](dict)
        self.digest: Hashable = None
        self.expected = self.solved = 0
        self.product: float | None = None


class _Bar(NamedTuple):
    """What multigrid would cost: a `rate` for each digit, some work `once` for all `solves`, and some for `each`."""

    rate: float = inf
    once: float = 0.0
    each: float = 0.0
    solves: int = 1

    def limit(self, digits: float, columns: int, done: float) -> float:
        """The rate above which it is cheaper for all that is left, once a share of this solve is `done`."""
        left = max(self.solves, columns) - columns * done
        return self.rate + (self.once / left + self.each / (1 - done)) / digits if done < 1 else inf


def _plain(system: System, rates: Rates, ceiling: float) -> list[Method]:
    """The methods without a set-up that are worth a try. A twist spreads M's spectrum along the imaginary axis."""
    if system.is_normal:
        return [by_cg, by_bicgstab]
    return [by_cg] if any(system.m.twists) or rates.get(by_bicgstab, 0.0) >= ceiling else [by_bicgstab]


def _paced(
    method: Method, name: Hashable, rates: Rates, rival: float, bar: _Bar, system: System, guess: Field | None
) -> Field:
    """The `method`, for as long as it keeps below the rate of its `rival` and the `bar`. Its own rate is noted."""
    effort, columns, digits = system.m.space.lattice.effort, width(system.source), -log10(system.tolerance)
    if guess and (missed := system.residual(guess).norm2()) and (whole := system.source.norm2()):
        digits = max(digits + log10(missed / whole) / 2, 1.0)
    if name in rates and rates[name] > bar.limit(digits, columns, 0.0):
        raise Abandoned(guess)
    begun, too_slow = effort.value, list[float]()

    def rate() -> float:
        return (effort.value - begun) / WILSON_OPERATOR / columns / digits

    def projected(done: float) -> float:
        return rate() * (1 + _LATER * (1 - done) / done)

    def patience(done: float) -> bool:
        if not too_slow and (pace := projected(max(done, _HEAD_START))) > min(rival, bar.limit(digits, columns, done)):
            too_slow.append(pace)
        return not too_slow

    try:
        solution = method(replace(system, patience=patience), guess)
    except Abandoned:
        rates[name] = too_slow[0] if too_slow else inf
        raise
    rates[name] = rate()
    return solution


@solver("auto")
class Auto(Multigrid):
    """For Wilson-type fermions whichever of `CG`, `BiCGStab` and `Multigrid` is cheapest; for others, CG.

    It begins with a method that needs no set-up, and gives that up as soon as its pace shows that another is cheaper.
    """

    _IS_CERTAIN = _NEEDS_REDUCED = False

    def __init__(
        self,
        tolerance: float = Solver.tolerance,
        precision: str = "mixed",
        max_iterations: int = MAX_ITERATIONS,
        *,
        block: Block = None,
        vectors: Vectors = VECTORS,
    ) -> None:
        super().__init__(tolerance, precision, max_iterations, block=block, vectors=vectors)
        self._known = _Experience()

    def _has_multigrid(self, shape: Sequence[int]) -> bool:
        return prod(shape) >= LARGE_VOLUME and prod(self.block or choose_block(shape)) in _BLOCK_VOLUMES

    def _check(self, grid: Grid) -> None:
        """Only a block that the user gave must fit."""
        if self.block:
            super()._check(grid)

    def _memory(self, grid: Grid, columns: int) -> Memory:
        return super()._memory(grid, columns) if self._has_multigrid(grid.shape) else Memory()

    def _apart(self, in_dynamics: bool = False) -> Self:
        other = super()._apart(in_dynamics)
        other._known = _Experience()
        return other

    def _columns(self, lattice: Lattice) -> int:
        return COLUMNS if lattice.real_volume >= LEAST_VOLUME else 1

    def _forget(self) -> None:
        super()._forget()
        self._known.forget()

    def _expect(self, sources: int) -> None:
        self._known.expected = max(self._known.expected, sources)

    def _methods(self, system: System) -> Iterator[Method]:
        m, known, lattice = system.m, self._known, system.m.space.lattice
        if lattice.volume < LEAST_VOLUME:
            return
        if not self._subspace.follows and known.digest != (digest := (m.space, m.digest)):
            known.rates.clear()
            known.digest, known.solved, known.product = digest, 0, None
        rates, tried = known.rates[m.kappa, m.twists, system.is_normal], list[Method]()
        bar, columns = self._bar(system, rates), width(system.source)
        if not self._subspace.follows:
            known.expected, known.solved = known.expected - columns, known.solved + columns
        is_bounded = lattice.volume < LARGE_VOLUME and not system.is_normal
        ceiling = _SATURATED * sqrt(sqrt(lattice.volume)) * self._product(m) if is_bounded else inf
        while left := [method for method in _plain(system, rates, ceiling) if method not in tried]:
            tried.append(method := min(left, key=lambda method: rates.get(method, 0.0)))
            rivals = [rates[other] for other in left if other is not method and other in rates]
            rival = inf if method in rates else min(rivals, default=ceiling if method is by_bicgstab else inf)
            yield partial(_paced, method, method, rates, rival, bar)
        if bar.rate < inf and (trouble := cut(lattice.grid, self.block or choose_block(lattice.shape))):
            warnings.warn(
                f"multigrid would be faster here, but {trouble}. On this grid the solves are done without it, so their "
                "results differ from those on the other grids, within the tolerance.",
                stacklevel=1,
            )
            rates[_MULTIGRID] = inf
            yield min(tried, key=rates.__getitem__)
        elif bar.rate < inf:
            for method in with_multigrid(self._subspace):
                self._subspace.prepare(m)
                yield partial(_paced, method, _MULTIGRID, rates, inf, _Bar())

    def _product(self, m: Reduced) -> float:
        """The work of one with M."""
        if self._known.product is None:
            probe = Field.zero(m.space.in_precision(SINGLE))
            m.product(probe)  # the first use also rounds the links
            self._known.product = probe.lattice.work_of(partial(m.product, probe))
        return self._known.product

    def _bar(self, system: System, rates: Rates) -> _Bar:
        m, known, subspace, lattice = system.m, self._known, self._subspace, system.m.space.lattice
        if not (self._has_multigrid(lattice.shape) and has_coarse_level(m)):
            return _Bar()
        weights = self._product(m), 1.0, 4**4 / prod(self.block or choose_block(lattice.shape))
        set_up, following, digit = (fsum(map(mul, weights, cost)) for cost in (_SET_UP, _FOLLOWING, _DIGIT))
        digit *= _TOGETHER if width(system.source) > 1 else 1.0
        is_ready = subspace.is_for(m)
        return _Bar(
            rates.get(_MULTIGRID, digit * (2.1 if system.is_normal else 1)),
            0.0 if is_ready or subspace.can_follow(m) else set_up,
            following if subspace.follows and not is_ready else 0.0,
            max(known.expected, known.solved),
        )
