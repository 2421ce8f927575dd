"""Flexible GMRES, with a coarse solution and then some smoothing as its preconditioner."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from math import prod
from typing import Annotated, Self

from pardyn._display import as_call
from pardyn._errors import InputError, plain, require_count
from pardyn.lattice.field import Field
from pardyn.lattice.grid import Grid, checked_block, choose_block
from pardyn.lattice.lattice import SINGLE
from pardyn.parts.keys import Key
from pardyn.simd.strips import LANES
from pardyn.solvers.direct import Direct, Method, System, by_corrections
from pardyn.solvers.flexible import Cycle, fgmres
from pardyn.solvers.multigrid.basis import COMPONENTS
from pardyn.solvers.multigrid.subspace import SOLVING, TOGETHER, Subspace, smooth
from pardyn.solvers.reduced import Reduced
from pardyn.solvers.solver import MAX_ITERATIONS, Memory, Solver, solver

VECTORS, _MOST_VECTORS = 24, 64
_RESTART, _RELIABLE_FALL = 10, 1e-5
_OF_THE_OPERATOR = 1600  # bytes a site, for the further forms of its links and site term

Block = Annotated[
    Sequence[int] | None,
    Key("`[x, y, z, t]` of its [blocks](multigrid.md#blocks)", at_least=1, default="near 4⁴", known_as="bs blocks"),
]
Vectors = Annotated[
    int,
    Key("those that span the low modes, a multiple of 8", at_least=LANES, at_most=_MOST_VECTORS, known_as="ns nvec"),
]


@solver("multigrid", hints={"mg amg ddalphaamg dflsapgcr sapgcr": ""})
class Multigrid(Direct):
    """Adaptive aggregation multigrid for Wilson-type fermions, from so many `vectors` on blocks of the shape `block`.

    It sets itself up at its first solve on a gauge field, and in HMC it follows the links. Where it stalls, it sets
    itself up anew, and if that does not help CG takes over.
    """

    def __init__(
        self,
        tolerance: float = Solver.tolerance,
        precision: str = "mixed",
        max_iterations: int = MAX_ITERATIONS,
        *,
        block: Block = None,
        vectors: Vectors = VECTORS,
    ) -> None:
        super().__init__(tolerance, precision, max_iterations)
        self.vectors, self.block = require_count("vectors", vectors, 1), plain(block)
        if self.vectors % LANES or self.vectors > _MOST_VECTORS:
            raise InputError(f"vectors: {vectors} is not possible. Use a multiple of {LANES}, up to {_MOST_VECTORS}.")
        if self.block is not None:
            if not isinstance(self.block, list | tuple) or len(self.block) != 4:
                raise InputError(f"block: {block!r} is no shape. Give four extents, as in [4, 4, 4, 4].")
            self.block = tuple(require_count("block", edge, 1) for edge in self.block)
        self._subspace = Subspace(self.block, self.vectors, follows=False)

    def __repr__(self) -> str:
        keys = {name: getattr(self, name) for name in ("precision", "max_iterations", "block", "vectors")}
        return as_call(self, self.tolerance, **keys)

    def _apart(self, in_dynamics: bool = False) -> Self:
        other = super()._apart(in_dynamics)
        other._subspace = Subspace(self.block, self.vectors, in_dynamics)
        return other

    def _check(self, grid: Grid) -> None:
        checked_block(grid, self.block)

    def _forget(self) -> None:
        self._subspace.forget()

    def resolved_keys(self) -> Mapping[str, object]:
        return {"vectors": None} if self.vectors == VECTORS else {}

    def _memory(self, grid: Grid, columns: int) -> Memory:
        """In bytes for each fine site; `exact` is the basis before it is rounded."""
        sites, count = prod(block := self.block or choose_block(grid.shape)), self.vectors
        spinor, matrix = 4 * COMPONENTS * 4, (2 * count) ** 2 / sites
        exact = spinor * count * -(-sites // (2 * LANES)) * 2 * LANES / sites
        axes = zip(block, grid.local_shape, grid.ranks, strict=False)
        halo = exact * sum(edge / extent for edge, extent, ranks in axes if ranks > 1)
        held = spinor * count / 2 + exact * 3 / 4 + 64 * matrix
        passing = exact + halo + 40 * matrix + spinor / 2 * (2 * _RESTART * columns + 4 * TOGETHER) + _OF_THE_OPERATOR
        return Memory(round(held * grid.local_volume), round(passing * grid.local_volume))

    def _methods(self, system: System) -> Iterator[Method]:
        if system.m.space.lattice.is_rehearsal:  # its blocks would be nothing like the real ones: see `_memory`
            return
        yield from with_multigrid(self._subspace)
        warnings.warn(
            "multigrid has stalled on a gauge field, and CG has finished its solve. If that is frequent, the quark is "
            'beyond its critical mass or the tolerance is near rounding: use solver = "auto".',
            stacklevel=1,
        )


def has_coarse_level(m: Reduced) -> bool:
    """A doublet has twice the components. It is heavy, so smoothing is enough."""
    return m.space.reals == 4 * COMPONENTS


def with_multigrid(subspace: Subspace) -> Iterator[Method]:
    """A second try is with new vectors, if the old ones may have gone stale."""
    yield (method := partial(by_corrections, partial(_Iteration, subspace)))
    if not subspace.is_new:
        subspace.forget()
        yield method


class _Iteration:
    def __init__(self, subspace: Subspace, system: System) -> None:
        self._subspace, self._m = subspace, system.m
        self._has_coarse = has_coarse_level(system.m)
        if self._has_coarse:
            subspace.prepare(system.m)

    def _cycle(self, source: Field) -> Field:
        single = source if source.space.bits == SINGLE else source.rounded()
        x = self._subspace.coarse_solution(self._m, single, SOLVING) if self._has_coarse else Field.zero(single.space)
        smooth(self._m, x, single, SOLVING.steps)
        if single is not source:
            (double := Field(source.space)).assign(x)
            return double
        return x

    def __call__(self, residual: Field, scale: float, fall: float, goes_on: Callable[[float], bool]) -> Cycle:
        cycle = fgmres(self._m.product, residual, max(fall, _RELIABLE_FALL), _RESTART, self._cycle)
        self._subspace.note(self._m, cycle)
        return cycle
