"""The gauge field and its motion on the group."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pardyn._errors import InputError
from pardyn.expressions.checks import require_index
from pardyn.expressions.fields import MatrixField
from pardyn.expressions.kernels import pick
from pardyn.gauge.boundary import time_links
from pardyn.lattice.field import Field, Reals
from pardyn.lattice.kernel import kernel
from pardyn.lattice.lattice import SINGLE, Lattice, Space
from pardyn.lattice.launch import Word
from pardyn.lattice.layout import Integers
from pardyn.lattice.noise import Noise
from pardyn.lattice.site import Site
from pardyn.simd.algebra import Algebra, ColourMatrix, inner
from pardyn.simd.control import loop
from pardyn.simd.su3 import exponential, from_two_rows, unitarised
from pardyn.simd.values import Real, each


def link_space(lattice: Lattice) -> Space:
    return lattice.space(ColourMatrix, 4)


def algebra_space(lattice: Lattice) -> Space:
    """Momenta and forces. Their `dot` is ⟨A,B⟩ = −2 Σ tr AB."""
    return lattice.space(Algebra, 4)


def unit_matrices(count: int) -> Callable[[Integers], Reals]:
    """`count` of them on each site, for `Field.tabulate`."""
    unit = np.tile(np.eye(3, dtype=complex), (count, 1, 1)).view(float).ravel()
    return lambda at: np.broadcast_to(unit, (*at.shape[:-1], unit.size))


def commutator(a: Field, b: Field) -> Field:
    """[A,B] on each link, for momenta and forces."""
    result = Field(a.space)
    _commutator(result, a, b)
    return result


class LinkField(Field):
    """Matrices on the links, such as smeared ones, which need not be unitary."""

    def local_array(self) -> NDArray[np.complex128]:
        """A copy of this rank's links, as [t, z, y, x, μ, row, column]. Its first site is `lattice.origin`."""
        values = self.read()
        return values.view(complex).reshape(*values.shape[:4], -1, 3, 3)

    def __getitem__(self, mu: int) -> MatrixField:
        """U_μ as it is now."""
        out = Field(self.lattice.space(ColourMatrix, 1))
        pick(out, self, Word(require_index("mu", mu, self.space.count)))
        return MatrixField(out)

    def __iter__(self) -> Iterator[MatrixField]:
        return (self[mu] for mu in range(self.space.count))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {self.lattice.extents}>"


class GaugeField(LinkField):
    """The SU(3) links U_μ(x), from x to x + μ. Make one with `cold`, `hot` or `from_array`.

    On an open lattice, those that leave the last time slice are zero.
    """

    @classmethod
    def cold(cls, lattice: Lattice) -> "GaugeField":
        """Unit links."""
        links = cls.tabulate(link_space(lattice), unit_matrices(4))
        links.cut()
        return links

    @classmethod
    def hot(cls, lattice: Lattice, seed: int) -> "GaugeField":
        """Independent Haar-distributed links."""
        links = cls(link_space(lattice))
        links.assign(Noise(seed, 0).for_("hot start").gaussian(links.space))
        for _ in range(2):  # rows that happen to be nearly parallel leave rounding errors after one pass
            links.unitarise()
        return links

    @classmethod
    def from_array(cls, lattice: Lattice, array: ArrayLike) -> "GaugeField":
        """From complex matrices [t, z, y, x, μ, row, column], on the whole lattice or on this rank's part of it."""
        links = cls(link_space(lattice))
        links.write(lattice.own_part("links", array, (4, 3, 3)).view(float))
        links.cut()
        if not links.is_unitary():
            raise InputError("links: some of the matrices are not in SU(3). Check their values and the order of axes.")
        return links

    def drift(self, momenta: Field, time: float) -> None:
        """U ← exp(time · P) U."""
        _drift(self, momenta, time)

    def moved(self, direction: Field, time: float) -> "GaugeField":
        """A copy, after that drift."""
        links = self.copy()
        links.drift(direction, time)
        return links

    def unitarise(self) -> None:
        """Remove the rounding errors that have led the links out of SU(3)."""
        _unitarise(self)
        self.cut()

    def cut(self) -> None:
        """Set to zero the links that an open lattice does not have."""
        if self.lattice.is_open:
            _cut(self, time_links(self.lattice, is_open=True))

    def complete_third_rows(self) -> None:
        _complete_third_rows(self)

    def round_to_single(self) -> None:
        _round_to_single(self)

    def is_unitary(self, tolerance: float = 1e-8, *, is_open: bool | None = None) -> bool:
        """Whether each site has Σ |U − unitarised U|² below `tolerance`, which by default allows single precision.

        Links across an open boundary must be zero instead. By default the lattice says whether it `is_open`.
        """
        present = time_links(self.lattice, self.lattice.is_open if is_open is None else is_open)
        return not _outside_group(self, present, tolerance)


@kernel
def _drift(links: Site[ColourMatrix], momenta: Site[Algebra], time: Real) -> None:
    for mu in loop(4):
        links[mu] = exponential(momenta[mu] * time) @ links[mu]


@kernel
def _commutator(out: Site[Algebra], a: Site[Algebra], b: Site[Algebra]) -> None:
    for mu in loop(4):
        out[mu] = Algebra.project(a[mu].matrix() @ b[mu].matrix()) * 2.0  # as (AB)† = BA


@kernel
def _unitarise(links: Site[ColourMatrix]) -> None:
    for mu in loop(4):
        links[mu] = unitarised(links[mu])


@kernel
def _complete_third_rows(links: Site[ColourMatrix]) -> None:
    for mu in loop(4):
        links[mu] = from_two_rows(*links[mu].parts[:2])


@kernel
def _round_to_single(links: Site[ColourMatrix]) -> None:
    for mu in loop(4):
        links[mu] = each(lambda real: real.rounded(SINGLE), links[mu])


@kernel
def _cut(links: Site[ColourMatrix], present: Site[Real]) -> None:
    links[3] = (present[0] < 0.5).choose(ColourMatrix.zero(links.vector), links[3])


@kernel
def _outside_group(links: Site[ColourMatrix], present: Site[Real], tolerance: Real) -> Real:
    defects = [link - unitarised(link) for link in links]
    defects[3] = (present[0] < 0.5).choose(links[3], defects[3])
    return (inner(defects, defects) < tolerance).choose(links.vector.constant(0.0), links.vector.constant(1.0))
