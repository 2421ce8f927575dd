"""The Wilson hopping term between the two parities, and its derivative.

    Hψ(x) = Σ_μ (1 − γ_μ) U_μ(x) ψ(x + μ) + (1 + γ_μ) U_μ†(x − μ) ψ(x − μ)

H† is the same with γ_μ → −γ_μ. Spinors may have slices; the links are then read once for all of them.
So they are for the two flavours of a doublet, which has eight spins.
"""

from collections.abc import Iterator
from functools import partial
from itertools import count, product
from typing import Any

from pardyn.dirac.spin import lower_part, project
from pardyn.dirac.transport import Links, Transporters, matrices
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import kernel
from pardyn.lattice.launch import Neighbours
from pardyn.lattice.layout import Parity
from pardyn.lattice.site import Around, Site
from pardyn.lattice.slices import SliceMatrix, finish_site
from pardyn.lattice.stencil import NEAREST, Projection, Stencil
from pardyn.simd.algebra import Algebra, ColourMatrix, ColourVector, inner
from pardyn.simd.values import Int, Real, settled

FLOPS_PER_SITE = 1320
Spinor = Site[ColourVector]
# (μ, row of the half spinor). Each pair in turn adds to the same two spins, which can then stay in registers.
_ORDER = (0, 0), (1, 0), (0, 1), (1, 1), (2, 1), (3, 1), (2, 0), (3, 0)


def _sign(leg: int, dagger: bool) -> int:
    """Of γ_μ in the term for that leg."""
    return 1 if leg % 2 != dagger else -1


def _half_spinor(psi: Spinor, leg: int, row: int, dagger: bool) -> ColourVector:
    return project(psi, leg // 2, _sign(leg, dagger), row)


_HALF_SPINORS = {
    (spins, dagger): Stencil(NEAREST.offsets, Projection(partial(_half_spinor, dagger=dagger), spins // 2))
    for spins, dagger in product((4, 8), (False, True))
}


def _around(psi: Field, dagger: bool) -> Neighbours:
    return psi.around(_HALF_SPINORS[psi.space.count, dagger])


class Hopping:
    def __init__(self, links: Transporters) -> None:
        self.lattice, self.links = links.lattice, links

    def __call__(self, psi: Field, dagger: bool = False) -> Field:
        """Hψ, on the other parity."""
        out = Field(psi.space.opposite)
        _hop(out, self.links.for_hop(out), _around(psi, dagger), dagger=dagger, parts=0)
        return out

    def then(self, matrix: SliceMatrix, psi: Field, dagger: bool = False, plus: Field | None = None) -> Field:
        """matrix · Hψ, `plus` another field if that is given."""
        out = Field(psi.space.opposite)
        matrix.after(partial(_hop, out, self.links.for_hop(out), _around(psi, dagger), dagger=dagger), out, plus)
        return out

    def added_to(self, chi: Field, factor: float, psi: Field, dagger: bool = False) -> Field:
        """χ + factor · Hψ."""
        out = Field(chi.space)
        _hop_and_add(out, self.links.for_hop(out), _around(psi, dagger), chi, factor, dagger=dagger, norm=False)
        return out

    def added_with_norm(self, chi: Field, factor: float, psi: Field) -> tuple[Field, float]:
        """χ + factor · Hψ, and its squared norm from the same pass."""
        out = Field(chi.space)
        links = self.links.for_hop(out)
        return out, _hop_and_add(out, links, _around(psi, False), chi, factor, dagger=False, norm=True)

    def add_derivative(
        self, force: Field, left: tuple[Field, Field], right: tuple[Field, Field], weight: float
    ) -> None:
        """force += the derivative of weight · Re left† H right, for spinors given as (even, odd)."""
        for parity in (Parity.EVEN, Parity.ODD):
            here, there = parity.value, parity.opposite.value
            neighbours = _around(left[there], True), _around(right[there], False)
            _hop_derivative(force.on(parity), self.links.like(left[here]), left[here], right[here], *neighbours, weight)


def _hopped(
    links: Links, psi: Around[ColourVector], dagger: bool, out: Spinor, *streams: Site[Any]
) -> Iterator[ColourVector]:
    """Meanwhile the next site's data is fetched, with that of the kernel's other `streams`: evenly, as bursts stall."""
    steps, link, flavours = count(), matrices(links), len(out) // 4
    is_in_cache = isinstance(links[0], ColourMatrix) and not psi.has_slices  # see `Transporters.like`

    def transported(leg: int, row: int) -> ColourVector:
        half, step = psi[leg, row], next(steps)
        if is_in_cache:  # more would only push data out of the nearest one
            links.prefetch(step - 8 * flavours, 16 * flavours)
            return link(leg)(half)
        for stream in (links, out, *streams):
            stream.prefetch(step, 16 * flavours)
        for far in range(2 if psi.has_slices else 4, 8):  # the nearer neighbours are still in cache
            psi.prefetch(far, step, 16 * flavours)
        return link(leg)(half)

    for first in range(0, 2 * flavours, 2):
        total = dict[int, ColourVector]()
        for mu, row in _ORDER:
            ahead, behind = settled(transported(2 * mu, first + row)), transported(2 * mu + 1, first + row)
            for spin, part in (row, ahead + behind), lower_part(ahead - behind, mu, _sign(2 * mu, dagger), row):
                total[spin] = settled(total[spin] + part if spin in total else part)
        yield from (total[spin] for spin in range(4))


@kernel
def _hop(out: Spinor, links: Links, psi: Around[ColourVector], *along_s: Int, dagger: bool, parts: int) -> None:
    out.assign(_hopped(links, psi, dagger, out))
    finish_site(out, along_s, parts)


@kernel
def _hop_and_add(
    out: Spinor,
    links: Links,
    psi: Around[ColourVector],
    chi: Spinor,
    factor: Real,
    *,
    dagger: bool,
    norm: bool,
) -> Real | None:
    values = [hopped.fma(factor, chi[spin]) for spin, hopped in enumerate(_hopped(links, psi, dagger, out, chi))]
    out.assign(values)
    return inner(values, values) if norm else None


@kernel
def _hop_derivative(
    force: Site[Algebra],
    links: Links,
    left: Spinor,
    right: Spinor,
    left_around: Around[ColourVector],
    right_around: Around[ColourVector],
    weight: Real,
) -> None:
    """F_μ(x) = −½ TA(U_μ(x) Σ_spin [(1 − γ_μ) R(x + μ) L†(x) + (1 + γ_μ) L(x + μ) R†(x)])."""
    for mu in range(4):
        ahead, here = [], []
        for sign, far, near in ((-1, right_around, left), (1, left_around, right)):
            for row in range(len(left) // 2):
                ahead.append(far[2 * mu, row])
                here.append(project(near, mu, sign, row))
        force[mu] = Algebra.project(matrices(links)(2 * mu) @ ColourMatrix.outer(ahead, here)).fma(
            weight * -0.5, force[mu]
        )
