"""The resident memory of a run, estimated from the fields that it holds. `bench/resources.py` checks the figures."""

from collections import defaultdict
from math import ceil

from pardyn.dirac.chiral import Chiral
from pardyn.lattice.grid import Grid
from pardyn.run.build import build_fermion
from pardyn.run.schema import FermionTable, RunFile

# The interpreter with its libraries, and bytes for each local site.
_BASE, _GAUGE_SITE = 230e6, 2500
_OPERATOR_SITE = {"wilson": 2600, "clover": 5600, "staggered": 1900, "chiral": 3400}
_SPINOR_SITE, _STAGGERED_SITE = 96, 24  # on one parity, as a pseudofermion is
_POLES, _CHIRAL_POLES = 25, 16  # about, for the action of a light quark
_PROPAGATING = ("pion", "mesons", "residual-mass", "j5q", "condensate", "binder", "defect")


def memory_per_rank(run: RunFile, grid: Grid) -> int:
    """In bytes. Fermions share their work space, so only the largest counts; but for each Ls there is one."""
    work, kept = defaultdict[int | None, float](float), 0.0
    for table in run.fermion:
        fermion, masses = build_fermion(table), 1 + len(table.heavier_masses)
        exponent = table.flavours / table.pseudofermions / fermion.FLAVOURS
        rational = run.hmc.algorithm != "r" and not exponent.is_integer()
        field = _STAGGERED_SITE if table.action == "staggered" else _SPINOR_SITE
        if isinstance(fermion, Chiral):
            in_four_dimensions = _OPERATOR_SITE["chiral"] + 2 * field * _spinors_on_all_sites(run, fermion)
            if fermion.slices:
                sliced = field * ceil(fermion.slices / grid.ranks[4])
                work[fermion.slices] = max(work[fermion.slices], sliced * _sliced_fields(run, table, rational, grid))
            field = sliced if fermion.slices and table.constraint != "4d" else 2 * field
        else:
            operators = min(masses, 2) * _OPERATOR_SITE["clover" if table.csw else table.action]
            in_four_dimensions = operators + field * 2 * _POLES * rational
        work[None] = max(work[None], in_four_dimensions)
        kept += field * masses * table.pseudofermions * ceil(exponent) * (1 + run.hmc.chronological)
    return int(_BASE + grid.local_volume * (_GAUGE_SITE + sum(work.values()) + kept))


def _measures(run: RunFile, *names: str) -> bool:
    return bool(run.measure.every) and not set(run.measure.observables).isdisjoint(names)


def _sliced_fields(run: RunFile, table: FermionTable, rational: bool, grid: Grid) -> float:
    """Five-dimensional fields, counted as double-precision spinors on one parity. Each size has a pool of its own."""
    mixed, solver, force = run.hmc.precision == "mixed", 8, 32 / 12
    doubles = 2 * _CHIRAL_POLES + 12 if rational else 6 + solver * (not mixed)
    singles = mixed * (solver + _CHIRAL_POLES * (rational and run.hmc.force_tolerance >= 1e-7))
    propagates = table.constraint == "4d" or _measures(run, *_PROPAGATING)
    surface = sum(2 / extent for extent, ranks in zip(grid.local_shape, grid.ranks, strict=False) if ranks > 1)
    return doubles + singles / 2 + force + 8 * propagates + 2 * surface * (4 + mixed + 2 * propagates)


def _spinors_on_all_sites(run: RunFile, fermion: Chiral) -> int:
    """For the nested solver with its poles and its Krylov space, or for the search for eigenvalues."""
    nested = 0 if fermion.slices else (fermion.ls or 32) + 64
    return max(nested, 4 * (run.measure.eigenvalues + 5) * _measures(run, "spectrum"))
