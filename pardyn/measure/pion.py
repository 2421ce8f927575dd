"""The pion correlator from a point source."""

from typing import Any

import numpy as np

from pardyn.dirac.operator import Fermion
from pardyn.gauge.links import GaugeField
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import kernel
from pardyn.lattice.lattice import Space
from pardyn.lattice.site import Site
from pardyn.simd.algebra import inner
from pardyn.simd.values import Real
from pardyn.solvers.cg import CG

TOLERANCE = 1e-12


def point_source(space: Space, component: int) -> Field:
    """1 in one complex component at the origin."""
    unit = np.arange(space.reals) == 2 * component
    return Field.tabulate(space, lambda at: ~at.any(axis=-1, keepdims=True) & unit)


def pion(links: GaugeField, fermion: Fermion, solver: CG | None = None) -> list[float]:
    """C(t) = Σ |G(x; 0)|² over the time slice and all spin and colour indices, not folded."""
    operator, solver = fermion.on(links), solver or CG(TOLERANCE)
    density = Field.zero(links.lattice.space(Real, 1))
    for component in range(operator.source_space.reals // 2):
        _add_norm(density, operator.propagate(point_source(operator.source_space, component), solver))
    return density.sums_by_time()


@kernel
def _add_norm(density: Site[Real], column: Site[Any]) -> None:
    values = list(column)
    density[0] += inner(values, values)
