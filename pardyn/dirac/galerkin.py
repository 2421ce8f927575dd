"""The forward half of a Wilson operator, F = (T − 1)/2 − κ Σ_μ (1 − γ_μ) U_μ T_μ, between the vectors of a basis.

The lanes hold eight of the vectors at one site, so a link is read once for all. The part of F without γ_μ keeps the
chirality of a vector, and the part with it turns it over.
"""

from pardyn.dirac.spin import times_gamma
from pardyn.dirac.transport import TwoRows
from pardyn.lattice.blocks import Slot, Storage, start
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import kernel
from pardyn.lattice.site import Around, Site
from pardyn.lattice.stencil import AHEAD
from pardyn.simd.algebra import ColourMatrix, ColourVector, Complex
from pardyn.simd.control import loop, when
from pardyn.simd.hermitian import Hermitian
from pardyn.simd.memory import Memory
from pardyn.simd.strips import LANES, STRIP, Strips
from pardyn.simd.trace import repeated
from pardyn.simd.values import Int, Real, V, Vector
from pardyn.solvers.multigrid.basis import COMPONENTS, Basis, add_block, at_slot
from pardyn.solvers.multigrid.coarse import Couplings


def galerkin(basis: Basis, kappa: float, links: Field, blocks: Field | None) -> Couplings:
    """P†(T − κH − 1)P, for the `links` of all eight legs and the `blocks` of T."""
    coarse, fields = basis.coarse, [links, blocks] if blocks else [links]
    forward = Field(coarse.strips(5 * 4 * basis.strips**2 * LANES))
    arguments = basis.field, basis.field.around(AHEAD), coarse.slots
    storages, faces = tuple(map(Storage.of, fields)), sum(1 / edge for edge in coarse.block)
    _forward(forward, *arguments, kappa, *map(start, fields), storages=storages, faces=faces, **basis.sizes)
    return Couplings(basis, forward)


def _read(kind: type[V], index: Int | int, slot: Slot, field: Int, storage: Storage) -> V:
    """One value of a fine field, in every lane."""
    site, vector = Memory(slot.within(field, storage) + storage.offset(0, index * kind.SIZE)), Vector(storage.bits, 1)
    scalars = (site.load(storage.offset(0, real), vector).rounded(STRIP.bits) for real in range(kind.SIZE))
    return kind.from_reals(scalar.spread(STRIP.lanes) for scalar in scalars)


@kernel
def _forward(
    out: Site[Complex],
    basis: Site[Real],
    around: Around[Real],
    slots: Site[Real],
    kappa: Real,
    *fields: Int,
    storages: tuple[Storage, ...],
    faces: float,
    half: int,
    strips: int,
) -> None:
    """FP at one site is kept as [term, turned, chirality, strip, component], and its term 1 + μ leaves the block."""
    piece, matrices = strips * COMPONENTS, Strips(out.address)
    products = Strips.new(5 * 4 * piece)
    matrices.clear(len(out))

    def add_site_term(slot: Slot, number: Int) -> None:
        for chirality in loop(2):
            t = _read(Hermitian, chirality, slot, fields[1], storages[1]).plus(STRIP.constant(-1.0)) * 0.5
            for strip in loop(strips):
                first, v = chirality * piece + strip * COMPONENTS, at_slot(basis.address, number, strips)
                for j, value in enumerate(t([v[first + j] for j in range(COMPONENTS)])):
                    products[first + j] = value

    def add_hop(slot: Slot, mu: int) -> None:
        (ahead, leaves), two_rows = slot.ahead(mu), _read(TwoRows, 2 * mu, slot, fields[0], storages[0])
        link, term = (
            ColourMatrix((*two_rows.rows, two_rows.third_row)) * kappa,
            products.after(leaves * ((mu + 1) * 4 * piece)),
        )
        with when(is_outside := leaves.equals(1)):
            term.clear(4 * piece)
        v = at_slot(is_outside.choose_int(around.address(mu), basis.address), ahead, strips)
        for strip in loop(strips):
            places = [strip * COMPONENTS + (spin // 2 * piece + spin % 2 * 3) for spin in range(4)]
            moved = [link(ColourVector(v[place + a] for a in range(3))) for place in places]
            for turned, spinor in enumerate(([-part for part in moved], times_gamma(mu, moved))):
                for place, part in zip(places, spinor, strict=True):
                    for a in range(3):
                        term[place + (turned * 2 * piece + a)] += part[a]

    def add_overlaps(term: Int, number: Int) -> None:
        for part in loop(4):
            chirality, columns = part % 2, products.after((term * 4 + part) * piece)
            rows, matrix = at_slot(basis.address, number, strips), matrices.after(term * (len(out) // 5))
            add_block(matrix, rows, columns, chirality, chirality ^ (part // 2), strips)

    for number in loop(2 * half):
        slot = Slot(slots, number)
        with when(slot.is_filled):
            products.clear(4 * piece)
            if len(fields) > 1:
                add_site_term(slot, number)
            for mu in range(4):
                add_hop(slot, mu)
            add_overlaps(Int.of(0), number)
            for axis in loop(4):
                with when(slot.ahead(axis)[1].equals(1)), repeated(faces / 4):
                    add_overlaps(axis + 1, number)
