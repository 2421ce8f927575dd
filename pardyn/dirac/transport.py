"""The links as fermions see them: to all eight neighbours, and with the boundary signs."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pardyn._errors import InputError
from pardyn.gauge.links import GaugeField
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import kernel
from pardyn.lattice.lattice import Lattice
from pardyn.lattice.layout import Integers
from pardyn.lattice.site import Around, Site
from pardyn.lattice.stencil import NEAREST
from pardyn.simd.algebra import ColourMatrix
from pardyn.simd.values import Real, loop

ANTIPERIODIC_IN_TIME = (1, 1, 1, -1)


def check_boundary(boundary: Sequence[int]) -> tuple[int, ...]:
    if len(boundary) != 4 or any(sign not in (1, -1) for sign in boundary):
        raise InputError(f"boundary: {boundary} is not four signs. Give 1 (periodic) or -1 for each of x, y, z, t.")
    return tuple(boundary)


def transporters(links: GaugeField, boundary: tuple[int, ...]) -> Field:
    """For each leg of `NEAREST`, ±U_μ(x) or ±U_μ†(x − μ), so that a hopping term reads its links in one stream."""
    lattice = links.lattice
    out = Field(lattice.space(ColourMatrix, 8))
    signs = lattice.keep((_signs, boundary), lambda: _signs(lattice, boundary))
    _transporters(out, links, links.around(NEAREST), signs)
    return out


def _signs(lattice: Lattice, boundary: tuple[int, ...]) -> Field:
    def values(at: Integers) -> NDArray[np.float64]:
        crosses = np.stack([at == np.array(lattice.shape) - 1, at == 0], axis=-1)
        return np.where(crosses, np.array(boundary)[:, None], 1.0).reshape(*at.shape[:-1], 8)

    return Field.tabulate(lattice.space(Real, 8), values)


@kernel
def _transporters(
    out: Site[ColourMatrix], links: Site[ColourMatrix], around: Around[ColourMatrix], signs: Site[Real]
) -> None:
    for mu in loop(4):
        forwards, backwards = mu * 2, mu * 2 + 1
        out[forwards] = links[mu] * signs[forwards]
        out[backwards] = around[backwards, mu].adjoint() * signs[backwards]
