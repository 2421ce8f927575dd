"""The links as fermions see them: to all eight neighbours, and with their signs."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from pardyn._errors import InputError
from pardyn.gauge.links import GaugeField
from pardyn.lattice.field import Field, Halves
from pardyn.lattice.kernel import count, kernel
from pardyn.lattice.lattice import Lattice
from pardyn.lattice.layout import Integers
from pardyn.lattice.site import Around, Site
from pardyn.lattice.stencil import NEAREST
from pardyn.simd.algebra import ColourMatrix
from pardyn.simd.values import Real, loop

ANTIPERIODIC_IN_TIME = (1, 1, 1, -1)
Phases = Callable[[Integers], NDArray[np.float64]]
"""A factor [..., μ, forwards or backwards] for the sites with coordinates [..., 4]."""


def check_boundary(boundary: Sequence[int]) -> tuple[int, ...]:
    if len(boundary) != 4 or any(sign not in (1, -1) for sign in boundary):
        raise InputError(f"boundary: {boundary} is not four signs. Give 1 (periodic) or -1 for each of x, y, z, t.")
    return tuple(boundary)


class Transporters(Halves):
    """For each leg of `NEAREST`, U_μ(x) or U_μ†(x − μ) times the boundary sign and any `phases`.

    A hopping term then reads its links in one stream.
    """

    def __init__(self, links: GaugeField, boundary: tuple[int, ...], phases: Phases | None = None) -> None:
        self.lattice = lattice = links.lattice
        super().__init__(Field(lattice.space(ColourMatrix, 8)))
        factors = lattice.keep((_factors, boundary, phases), lambda: _factors(lattice, boundary, phases))
        _transporters(self.whole, links, links.around(NEAREST), factors)

    def for_hop(self, out: Field) -> Field:
        """The links for a hopping term that fills `out`, which counts towards `Lattice.applications`."""
        count(self.lattice.hops, out.space.half_slices)
        return self.like(out)


def _factors(lattice: Lattice, boundary: tuple[int, ...], phases: Phases | None) -> Field:
    def values(at: Integers) -> NDArray[np.float64]:
        crosses = np.stack([at == np.array(lattice.shape) - 1, at == 0], axis=-1)
        signs = np.where(crosses, np.array(boundary)[:, None], 1.0)
        return (signs * phases(at) if phases else signs).reshape(*at.shape[:-1], 8)

    return Field.tabulate(lattice.space(Real, 8), values)


@kernel
def _transporters(
    out: Site[ColourMatrix], links: Site[ColourMatrix], around: Around[ColourMatrix], factors: Site[Real]
) -> None:
    for mu in loop(4):
        forwards, backwards = mu * 2, mu * 2 + 1
        out[forwards] = links[mu] * factors[forwards]
        out[backwards] = around[backwards, mu].adjoint() * factors[backwards]
