"""The pion correlator from a point source."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pardyn._errors import InputError
from pardyn.dirac.fermion import Fermion
from pardyn.dirac.operator import Propagation
from pardyn.expressions.checks import require_site
from pardyn.gauge.links import GaugeField
from pardyn.lattice.columns import Sources
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import kernel
from pardyn.lattice.lattice import Lattice, Space
from pardyn.lattice.site import Site
from pardyn.measure.observable import Contraction, Subject, observable
from pardyn.simd.algebra import inner
from pardyn.simd.values import Real
from pardyn.solvers.auto import Auto
from pardyn.solvers.solver import Solver

TOLERANCE = 1e-12
ORIGIN = (0, 0, 0, 0)


def check_source(source: Sequence[int], shape: Sequence[int], is_open: bool) -> tuple[int, ...]:
    site = require_site("source", source, shape)
    if is_open and site[3] in (0, shape[3] - 1):
        raise InputError(
            f"source: {list(site)} is on an open boundary, where there are no quarks. Give one with t from 1 to "
            f"{shape[3] - 2}, such as source = [0, 0, 0, 1]."
        )
    return site


def from_source(by_time: list[float], source: Sequence[int]) -> list[float]:
    """With time counted from that of the source."""
    return by_time[source[3] :] + by_time[: source[3]]


def point_source(space: Space, component: int, site: Sequence[int] = ORIGIN) -> Field:
    """1 in one complex component at one site."""
    unit = np.arange(space.reals) == 2 * component
    return Field.tabulate(space, lambda at: (at == site).all(axis=-1, keepdims=True) & unit)


def point_sources(space: Space, source: Sequence[int] = ORIGIN) -> Sources:
    """All spins of one colour, and then of the next."""
    site = check_source(source, space.lattice.shape, space.lattice.is_open)
    return Sources(3 * space.count, lambda k: point_source(space, 3 * (k % space.count) + k // space.count, site))


def columns(links: GaugeField, fermion: Fermion, solver: Solver | None, site: Sequence[int]) -> Iterator[Field]:
    """The propagator from each of the `point_sources`."""
    operator, solver = fermion.valence(links), solver or Auto(TOLERANCE)
    return (solved.result for solved in operator.solve_all(point_sources(operator.source_space, site), solver))


class Density:
    """Σ |column(x)|² over the columns that are added."""

    def __init__(self, lattice: Lattice, source: Sequence[int]) -> None:
        self._field, self._source = Field.zero(lattice.space(Real, 1)), source

    def add(self, column: Field) -> None:
        _add_norm(self._field, column)

    def by_time(self) -> list[float]:
        return from_source(self._field.sums_by_time(), self._source)


def pion(
    links: GaugeField, fermion: Fermion, solver: Solver | None = None, *, source: Sequence[int] = ORIGIN
) -> list[float]:
    """C(t) = Σ |G(x; source)|² over the slice t after the `source`, and all spin and colour indices; not folded."""
    density = Density(links.lattice, source)
    for column in columns(links, fermion, solver, source):
        density.add(column)
    return density.by_time()


@observable("pion")
class _Pion(Contraction):
    """From a point source."""

    def __init__(self, subject: Subject) -> None:
        self._density = Density(subject.links.lattice, subject.source)

    def add(self, solved: Propagation) -> None:
        self._density.add(solved.result)

    def result(self) -> list[float]:
        return self._density.by_time()


@kernel
def _add_norm(density: Site[Real], column: Site[Any]) -> None:
    values = list(column)
    density[0] += inner(values, values)
