"""The prolongator P: some vectors, cut into blocks and into their two chiralities, and made orthonormal in each piece.

A site has six components of each chirality. A coarse vector is stored as [column, chirality, strip of the vectors].
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import product

from pardyn.lattice.blocks import Coarse, Slot, Storage, start
from pardyn.lattice.columns import width
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import kernel
from pardyn.lattice.lattice import Space
from pardyn.lattice.launch import Word
from pardyn.lattice.site import Site
from pardyn.simd.algebra import Complex, dot
from pardyn.simd.control import Cell, loop, when
from pardyn.simd.memory import Memory
from pardyn.simd.strips import LANES, STRIP, Index, Packed, Strips, copy_scalar, lane_numbers, products, spread, tile
from pardyn.simd.values import Int, Real

COMPONENTS = 6
_DEPENDENT = 1e-8  # a vector with less than this share of its squared norm left in a block is dropped there
_SIDE_BY_SIDE = 4  # partial sums


class Basis:
    """From so many `vectors`, which come in single precision as the `halves` (even, odd) of fields with columns."""

    def __init__(self, coarse: Coarse, vectors: int, halves: Iterable[Sequence[Field]]) -> None:
        self.coarse, self.strips = coarse, vectors // LANES
        self.sizes = {"half": coarse.half, "strips": self.strips}
        count, first = 4 * coarse.half * COMPONENTS * self.strips, 0
        exact = Field.zero(coarse.strips(count))
        for pair in halves:
            for parity, half in enumerate(pair):
                words = start(half), Word(parity * coarse.half), Word(first)
                _collect(exact, coarse.slots, *words, storage=Storage.of(half), **self.sizes)
            first += width(pair[0])
        self.field = Field(coarse.packed(count))
        """[slot, chirality, strip of the vectors, component]"""
        self._by_sites = Field(coarse.packed(count // 2))
        """[strip of the even slots, chirality, component, vector]"""
        _orthonormalise(self.field, self._by_sites, exact, **self.sizes)

    def restricted(self, even: Field) -> Field:
        """P†(ψ, 0)."""
        out = Field(self.coarse.strips(width(even) * 2 * self.strips))
        _restrict(out, self.field, self.coarse.slots, start(even), storage=Storage.of(even), **self.sizes)
        return out

    def prolonged(self, coarse: Field, space: Space) -> Field:
        """Px on the even sites, as a field of that `space`."""
        out = Field(space)
        _prolong(coarse, self._by_sites, self.coarse.slots, start(out), storage=Storage.of(out), **self.sizes)
        return out

    @cached_property
    def on_even_sites(self) -> Field:
        """P†P over those alone, as [strip of the rows, column]."""
        out = Field.zero(self.coarse.strips(4 * self.strips**2 * LANES))
        _overlaps_on_even_sites(out, self.field, **self.sizes)
        return out


def at_slot(basis: Int, slot: Int, strips: int) -> Packed:
    return Packed(basis).after(slot * (2 * strips * COMPONENTS))


def add_overlaps(totals: Sequence[Strips], rows: Packed, entry: Callable[[int, int], Complex]) -> None:
    """totals[column] += Σ_j rows[j]* entry(j, column), over the components j of one chirality at one site."""
    sums = [total[0] for total in totals]
    for j in range(COMPONENTS):
        row = rows[j].conj()
        sums = [dot([row], [entry(j, column)], so_far) for column, so_far in enumerate(sums)]
    for total, value in zip(totals, sums, strict=True):
        total[0] = value


def add_block(matrix: Strips, rows: Packed, columns: Strips, chirality: Index, other: Index, strips: int) -> None:
    """Add one site's part of P†Y to the block (`chirality`, `other`) of a `matrix`. Y is [strip, component]."""
    for row, group in ((row, group) for row in loop(strips) for group in loop(2 * strips)):
        first = ((chirality * strips + row) * 2 + other) * (strips * LANES) + group * (LANES // 2)
        ys = Strips(columns.place(group // 2 * COMPONENTS, group % 2 * (LANES // 2), 0))
        add_overlaps(
            [matrix.after(first + column) for column in range(LANES // 2)],
            rows.after((chirality * strips + row) * COMPONENTS),
            ys.number,
        )


@kernel
def _collect(
    exact: Site[Complex],
    slots: Site[Real],
    fine: Int,
    first_slot: Int,
    first: Int,
    *,
    storage: Storage,
    half: int,
    strips: int,
) -> None:
    """Into [chirality, strip, slot, component]."""
    out = Strips(exact.address)
    for number in loop(half):
        slot = Slot(slots, first_slot + number)
        with when(slot.is_filled):
            site = slot.within(fine, storage)
            for column in loop(storage.slices):
                strip, lane = (first + column) // LANES, (first + column) % LANES
                for chirality, j, part in product(range(2), range(COMPONENTS), range(2)):
                    index = ((strip + chirality * strips) * (2 * half) + first_slot + number) * COMPONENTS + j
                    real = (chirality * COMPONENTS + j) * 2 + part
                    copy_scalar(out.place(index, lane, part), site + storage.offset(column, real))


def _sum_over_rows(rows: int, term: Callable[[Int], tuple[Complex, Complex]]) -> Complex:
    """Σ a*b for each lane."""
    cells = [Cell(Complex.zero(STRIP)) for _ in range(_SIDE_BY_SIDE)]
    for group in loop(rows // _SIDE_BY_SIDE):
        for k, cell in enumerate(cells):
            a, b = term(group * _SIDE_BY_SIDE + k)
            cell.value = dot([a.conj()], [b], cell.value)
    return sum((cell.value for cell in cells[1:]), cells[0].value)


def _gram_schmidt(vectors: Strips, rows: int, strips: int) -> None:
    """v_l ← v_l/|v_l| and v_k ← v_k − v_l (v_l†v_k) for all k > l, for one l after another."""
    norms, overlaps, zero, one = Strips.new(strips), Strips.new(strips), STRIP.constant(0.0), STRIP.constant(1.0)
    for strip in loop(strips):
        norms[strip] = _sum_over_rows(rows, lambda row: (vectors[strip * rows + row],) * 2)  # noqa: B023
    for number in loop(strips * LANES):
        own, lane = number // LANES, number % LANES
        pivot = Strips(vectors.place(own * rows, lane, 0))
        for strip in loop(strips, own, usually=(strips + 1) / 2):
            overlaps[strip] = _sum_over_rows(rows, lambda row: (pivot.number(row, 0), vectors[strip * rows + row]))  # noqa: B023
        norm2 = overlaps.number(own, lane).re
        inverse = (norms.number(own, lane).re * _DEPENDENT < norm2).choose(one / norm2, zero)
        for back in loop(strips, own, usually=(strips + 1) / 2):  # the pivot's own strip last
            strip = own + (strips - 1) - back
            beyond = lane_numbers(strip * LANES) - spread(number)
            factor = (zero < beyond).choose(overlaps[strip] * -inverse, Complex.zero(STRIP))
            scale = (beyond * beyond < 0.5).choose(inverse.sqrt(), one)
            for row in loop(rows):
                index = strip * rows + row
                vectors[index] = dot([pivot.number(row, 0)], [factor], vectors[index] * scale)


@kernel
def _orthonormalise(basis: Site[Real], by_sites: Site[Real], exact: Site[Complex], *, half: int, strips: int) -> None:
    rows, out, transposed = 2 * half * COMPONENTS, Packed(basis.address), Packed(by_sites.address)
    for chirality in loop(2):
        _gram_schmidt(vectors := Strips(exact.address).after(chirality * (strips * rows)), rows, strips)
        for slot, strip in ((slot, strip) for slot in loop(2 * half) for strip in loop(strips)):
            for j in range(COMPONENTS):
                index = ((slot * 2 + chirality) * strips + strip) * COMPONENTS + j
                out[index] = vectors[strip * rows + slot * COMPONENTS + j]
    for slot, piece in ((slot, piece) for slot in loop(half) for piece in loop(2 * strips)):
        source, chirality, strip = at_slot(basis.address, slot, strips), piece // strips, piece % strips
        for j, lane in product(range(COMPONENTS), range(LANES)):
            index = (((slot // LANES * 2 + chirality) * COMPONENTS + j) * strips + strip) * LANES + lane
            copy_scalar(transposed.place(index, slot % LANES), source.place(piece * COMPONENTS + j, lane))


@kernel
def _restrict(
    out: Site[Complex], basis: Site[Real], slots: Site[Real], fine: Int, *, storage: Storage, half: int, strips: int
) -> None:
    (totals := Strips(out.address)).clear(len(out))
    for number in loop(half):
        slot, rows = Slot(slots, number), at_slot(basis.address, number, strips)
        Memory(Slot(slots, number + 1).within(fine, storage)).prefetch(
            0, storage.slices * storage.reals * storage.lanes * 4
        )
        with when(slot.is_filled):
            for piece in loop(2 * strips):
                site = Memory(slot.within(fine, storage) + storage.offset(0, piece // strips * (2 * COMPONENTS)))

                def entry(j: int, column: int, site: Memory = site) -> Complex:
                    places = (Int.of(storage.offset(column, 2 * j + part) // 4) for part in range(2))
                    return Complex(site.spread(place, STRIP) for place in places)

                (here := rows.after(piece * COMPONENTS)).stream(COMPONENTS)
                add_overlaps(
                    [totals.after(piece + column * 2 * strips) for column in range(storage.slices)], here, entry
                )


@kernel
def _prolong(
    x: Site[Complex], by_sites: Site[Real], slots: Site[Real], fine: Int, *, storage: Storage, half: int, strips: int
) -> None:
    columns, size = storage.slices, tile(COMPONENTS, storage.slices)
    values = Strips.new(columns * 2 * COMPONENTS)
    for group in loop(half // LANES):
        for step in loop(2 * COMPONENTS // size):
            first = step * size
            rows = [
                Packed(by_sites.address).after((group * (2 * COMPONENTS) + first + k) * (strips * LANES))
                for k in range(size)
            ]
            xs = [Strips(x.address).after((first // COMPONENTS + 2 * column) * strips) for column in range(columns)]
            for k, results in enumerate(products(rows, lambda _: xs, 1, strips, columns)):  # noqa: B023
                for column, result in enumerate(results):
                    values[first + k + column * 2 * COMPONENTS] = result
        for lane in loop(LANES):
            slot = Slot(slots, group * LANES + lane)
            with when(slot.is_filled):
                site = slot.within(fine, storage)
                for column, real in product(range(columns), range(4 * COMPONENTS)):
                    source = values.place(column * 2 * COMPONENTS + real // 2, lane, real % 2)
                    copy_scalar(site + storage.offset(column, real), source)


@kernel
def _overlaps_on_even_sites(out: Site[Complex], basis: Site[Real], *, half: int, strips: int) -> None:
    columns = Strips.new(strips * COMPONENTS)
    for slot, chirality in ((slot, chirality) for slot in loop(half) for chirality in loop(2)):
        rows = at_slot(basis.address, slot, strips)
        for index in loop(strips * COMPONENTS):
            columns[index] = rows[chirality * (strips * COMPONENTS) + index]
        add_block(Strips(out.address), rows, columns, chirality, chirality, strips)
