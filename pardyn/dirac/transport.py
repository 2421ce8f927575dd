"""The links as fermions see them: to all eight neighbours, and with their signs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from math import sqrt
from typing import Annotated, cast

import numpy as np
from numpy.typing import NDArray

from pardyn._errors import InputError
from pardyn.gauge.boundary import needs_periodic
from pardyn.gauge.links import GaugeField
from pardyn.lattice.field import Field, Halves
from pardyn.lattice.kernel import count, kernel, uncounted, unrecorded
from pardyn.lattice.lattice import SINGLE, Lattice, Space
from pardyn.lattice.layout import Integers
from pardyn.lattice.site import Around, Site
from pardyn.lattice.stencil import NEAREST, Stencil
from pardyn.parts.keys import Key
from pardyn.simd.algebra import ColourMatrix, ColourVector, Linear, real_dot
from pardyn.simd.control import loop
from pardyn.simd.su3 import from_two_rows
from pardyn.simd.trace import repeated
from pardyn.simd.values import Int, Real, settled

ANTIPERIODIC_IN_TIME = (1, 1, 1, -1)
Boundary = Annotated[Sequence[int], Key("periodic (1) or antiperiodic (−1) along x, y, z, t")]
Phases = Callable[[Integers], NDArray[np.float64]]
"""A factor [..., leg] for the sites with coordinates [..., 4]."""


def check_boundary(boundary: Sequence[int]) -> tuple[int, ...]:
    if len(boundary) != 4 or any(sign not in (1, -1) for sign in boundary):
        raise InputError(f"boundary: {boundary} is not four signs. Give 1 (periodic) or -1 for each of x, y, z, t.")
    return tuple(map(int, boundary))


class TwoRows(Linear[Real]):
    """fU for a real f and a unitary U, as its first two rows and 1/f; or all zeros."""

    PART, SIZE, OMITTED = Real, 13, 5

    @property
    def rows(self) -> tuple[ColourVector, ColourVector]:
        return ColourVector.from_reals(reals := iter(self)), ColourVector.from_reals(reals)

    @property
    def third_row(self) -> ColourVector:
        return from_two_rows(*self.rows)[2] * self[12]


Links = Site[TwoRows] | Site[ColourMatrix]


def matrices(links: Links) -> Callable[[Int | int], ColourMatrix]:
    """The link of each leg. A third row is computed on its first use, and the others are loaded at each."""

    @cache
    def third_row(leg: Int | int) -> ColourVector:
        with repeated(0):
            return settled(cast(TwoRows, links[leg]).third_row)

    def matrix(leg: Int | int) -> ColourMatrix:
        if isinstance(stored := links[leg], ColourMatrix):
            return stored
        third = third_row(leg)
        return ColourMatrix((*cast(TwoRows, links[leg]).rows, third))

    return matrix


class HoppingLinks(ABC):
    """A matrix for each leg of a `stencil`."""

    lattice: Lattice
    stencil: Stencil

    @abstractmethod
    def like(self, other: Field) -> Field:
        """On the sites of `other`, and in its precision."""

    def for_hop(self, out: Field, times: int = 1) -> Field:
        """The links for a hopping term that fills `out`, which counts so many `times` in `Lattice.applications`."""
        count(self.lattice.hops, times * out.space.half_slices)
        return self.like(out)


class Transporters(HoppingLinks):
    """For each leg of `NEAREST`, U_μ(x) or U_μ†(x − μ) times the boundary sign and any `phases`.

    A hopping term then reads its links in one stream. Where that comes from memory, it is quicker to compute each third
    row than to load it. Stored rows are computed in the same way, so the choice changes no bit and no count.

    If the lattice `may_be_open`, no leg leads to or from one of its boundaries.
    """

    stencil = NEAREST

    def __init__(
        self, links: GaugeField, boundary: tuple[int, ...], phases: Phases | None = None, may_be_open: bool = False
    ) -> None:
        self.lattice = lattice = links.lattice
        self._two_rows, self._whole = Halves(Field(lattice.space(TwoRows, 8))), dict[Space, Field]()
        factors = leg_factors(lattice, NEAREST, boundary, phases, may_be_open)
        _transporters(self._two_rows.whole, links, links.around(NEAREST), factors)

    @property
    def whole(self) -> Field:
        return self._two_rows.whole

    @cached_property
    def digest(self) -> float:
        """The same for the same links and signs."""
        total: float = _digest(self.whole)
        return total

    def like(self, other: Field) -> Field:
        two_rows, lattice, bits = self._two_rows.like(other), self.lattice, other.space.bits
        is_shared = other.space.is_five_dimensional or (other.space.ls and bits == SINGLE)  # by many slices, and often
        # With one spin a link serves a single product, and the widest vectors then outrun all but a nearer cache.
        share = 1 / 16 if other.space.count == 1 and other.space.vector.bytes > 32 else 1.0
        if not is_shared and not lattice.fits_in_cache(lattice.space(ColourMatrix, 8, bits=bits), share):
            return two_rows
        if (space := lattice.space(ColourMatrix, 8, other.space.parity, bits)) not in self._whole:
            with unrecorded(), uncounted(lattice):
                self._whole[space] = Field(space)
                _complete(self._whole[space], two_rows)
        return self._whole[space]


def leg_factors(
    lattice: Lattice, stencil: Stencil, boundary: tuple[int, ...], phases: Phases | None, may_be_open: bool = False
) -> Field:
    """Any `phases`, times the boundary's sign for each time that a leg crosses it."""
    if lattice.is_open and not may_be_open:
        raise needs_periodic("this fermion")

    def values(at: Integers) -> NDArray[np.float64]:
        signs = np.ones((*at.shape[:-1], len(stencil.offsets)))
        for axis in (axis for axis, sign in enumerate(boundary) if sign < 0):
            signs *= 1 - 2 * ((at[..., [axis]] + stencil.offsets[:, axis]) // lattice.shape[axis] % 2)
        for time in (at[..., [3]], at[..., [3]] + stencil.offsets[:, 3]) if lattice.is_open else ():
            signs *= (time > 0) & (time < lattice.shape[3] - 1)
        return signs * phases(at) if phases else signs

    space = lattice.space(Real, len(stencil.offsets))
    return lattice.keep((leg_factors, stencil, boundary, phases), lambda: Field.tabulate(space, values))


@kernel
def _transporters(
    out: Site[TwoRows], links: Site[ColourMatrix], around: Around[ColourMatrix], factors: Site[Real]
) -> None:
    for mu in loop(4):
        forwards, backwards = mu * 2, mu * 2 + 1
        for leg, link in ((forwards, links[mu]), (backwards, around[backwards, mu].adjoint())):
            f = factors[leg]
            out[leg] = TwoRows([*(link * f).reals()[:12], (f * f < 1e-30).choose(f, out.vector.constant(1.0) / f)])


@kernel
def _complete(out: Site[ColourMatrix], two_rows: Site[TwoRows]) -> None:
    for leg in loop(8):
        out[leg] = matrices(two_rows)(leg)


@kernel
def _digest(links: Site[TwoRows]) -> Real:
    entries = [real for leg in range(0, 8, 2) for real in links[leg]]
    return real_dot(entries, (links.vector.constant(sqrt(k + 2)) for k in range(len(entries))))
