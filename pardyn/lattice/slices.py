"""Small real matrices along the fifth dimension, the same at every site.

Where ranks share the slices, they trade slices for sites: each gets all slices of its share of a few sites, applies the
matrix just as one rank would, and sends the rows back. The bits are then those of one rank, for any matrix, and no rank
holds more than `_ROUND_BYTES` of the others' slices.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardyn.lattice.field import Field
from pardyn.lattice.kernel import count, is_recording, play, uncounted
from pardyn.lattice.lattice import Space
from pardyn.lattice.launch import Word
from pardyn.lattice.layout import Integers
from pardyn.lattice.memory import Block, allocate, table
from pardyn.lattice.site import Site
from pardyn.lattice.work import SLICE_ENTRY, work_per_site
from pardyn.simd.control import Cell, loop, when
from pardyn.simd.memory import INDEX, Memory, scratch, word
from pardyn.simd.program import Program, Routine, Step, Words
from pardyn.simd.trace import repeated
from pardyn.simd.values import Int, Vector

_ROUND_BYTES = 1 << 19
_MOST_SUMS = 12  # that run side by side: enough to hide the latency, and few enough for 16 registers


class SliceMatrix:
    """y_s = Σ_t entries[k, s, t] x_t on the kth of equal parts of a site's reals, such as a spinor's two chiralities.

    `entries` is [part, row, column]. The argument is four-dimensional if it has no slices, and so is the result of a
    matrix that `collapses` the fifth dimension into its one row.
    """

    def __init__(self, entries: NDArray[np.float64], collapses: bool = False) -> None:
        self.entries, self._ls = entries, None if collapses else entries.shape[1]
        self._stored: dict[tuple[int, tuple[int, ...]], Block] = {}

    def __call__(self, x: Field, plus: Field | None = None, *, in_place: bool = False) -> Field:
        """The product, `plus` another field if that is given. `in_place` lets it overwrite x."""
        space, out = x.space, x if in_place else Field(x.space.with_slices(self._ls))
        kind = _Local if space.ls is None or space.lattice.grid.ranks[4] == 1 else _Traded
        key = (kind, space, out.space, len(self.entries), plus is not None)
        plan = space.lattice.keep(key, lambda: kind(*key[1:]))
        plan.apply(self._rows(space.bits, plan.rows), out, x, plus)
        self._count(space, plus is not None)
        return out

    def after(self, fill: Callable[..., object], out: Field, plus: Field | None = None) -> None:
        """The same for what the kernel `fill` writes into `out`, in place. Its body must end with `finish_site`.

        A rank that has all the slices then multiplies each site while it is still in the nearest cache.
        """
        space = out.space
        if space.lattice.grid.ranks[4] > 1:
            fill(parts=0)
            self(out, plus, in_place=True)
            return
        matrix, ahead = self._rows(space.bits, tuple(space.slices)), [(plus.word - out.word) % 2**64] if plus else []
        fill(*map(Word, (matrix.address, len(space.slices), *ahead)), parts=len(self.entries))
        if is_recording():
            play([], (matrix, plus))
        self._count(space, plus is not None)

    def _count(self, space: Space, adds: bool) -> None:
        halves = space.half_slices // (space.ls or 1)
        count(space.lattice.effort, _effort(space.reals, space.bits, *self.entries.shape[1:], adds) * halves)

    def _rows(self, bits: int, rows: tuple[int, ...]) -> Block:
        if (bits, rows) not in self._stored:
            values = np.ascontiguousarray(self.entries[:, rows], f"f{bits // 8}")
            self._stored[bits, rows] = block = allocate(values.nbytes)
            block.bytes[:] = values.view(np.uint8).ravel()
        return self._stored[bits, rows]


@cache
def _effort(reals: int, bits: int, rows: int, columns: int, adds: bool) -> int:
    moved = reals * bits // 8 * (columns + rows * (1 + adds))
    return work_per_site(SLICE_ENTRY * reals * rows * columns, bits, moved)


class _Local:
    """For a rank that has all the columns."""

    def __init__(self, source: Space, target: Space, parts: int, adds: bool) -> None:
        self.rows, columns = tuple(target.slices), len(source.slices)
        self._sizes = len(self.rows), _places((len(self.rows),)).address, columns, _places((columns,)).address
        self._program, self._space = _program(source.vector, source.reals, parts, adds), source
        self._words = Words([0, 0, 0, 0, *self._sizes])
        self._run = Routine([self._step(self._words)]).run

    def _step(self, words: Words) -> Step:
        vectors, columns = self._space.shape[:2]
        return self._program.step(words, 0, vectors, self._space.lattice.team, len(self.rows) * columns // 4)

    def apply(self, matrix: Block, out: Field, x: Field, plus: Field | None) -> None:
        addresses = matrix.address, out.word, x.word, plus.word if plus else 0
        if is_recording():
            words = Words([*addresses, *self._sizes])
            play([self._step(words)], (words, matrix, out, x, plus))
        else:
            self._words.buffer[:4] = [*addresses]
            self._run()


class _Traded:
    """For ranks that share the columns. Each of them needs a four-dimensional result, and so gets its own row."""

    def __init__(self, source: Space, target: Space, parts: int, _adds: bool) -> None:
        lattice, vectors, self._columns = source.lattice, source.shape[0], source.ls or 1
        ranks, me = lattice.grid.ranks[4], lattice.grid.position(lattice.rank)[4]
        self.rows = tuple(range(target.ls)) if target.ls else (0,) * ranks
        self._stride, self._program = lattice.world.size // ranks, _program(source.vector, source.reals, parts, False)

        size = max(_ROUND_BYTES, column_bytes := self._columns * source.reals * source.vector.bytes)
        # Rows may overwrite their columns only where both have the same places.
        buffers = [lattice.keep((_Traded, size, k), partial(allocate, size)) for k in (0, int(target.ls is None))]
        pieces = -(-vectors // (size // column_bytes * ranks)) * ranks
        ends = np.arange(pieces + 1) * vectors // pieces

        def side(space: Space, part: Integers, buffer: Block) -> _Side:
            shares = (len(lattice.grid.slices(q * self._stride, space.ls)) if space.ls else 1 for q in range(ranks))
            return _Side(space, tuple(shares), part, me, buffer)

        rounds = (ends[first : first + ranks + 1] for first in range(0, pieces, ranks))
        self._rounds = [(side(source, part, buffers[0]), side(target, part, buffers[1])) for part in rounds]

    def apply(self, matrix: Block, out: Field, x: Field, plus: Field | None) -> None:
        lattice, steps, owners = x.lattice, list[Step](), list[object]((matrix, out, x))
        for columns, rows in self._rounds:
            sizes = len(self.rows), rows.places, self._columns, columns.places
            owners.append(words := Words([matrix.address, rows.in_buffer[0], columns.in_buffer[0], 0, *sizes]))
            steps += lattice.world.all_to_all(self._stride, columns.in_field(x), columns.in_buffer)
            steps.append(self._program.step(words, 0, columns.vectors, lattice.team, len(self.rows) ** 2 // 4))
            steps += lattice.world.all_to_all(self._stride, rows.in_buffer, rows.in_field(out))
        play(steps, owners)
        if plus:
            with uncounted(lattice):
                out.add(plus)


@cache
def _places(shares: tuple[int, ...], vectors: int = 0) -> Block:
    """For each slice, (offset, stride) in slices of one vector, in blocks [vector, slice] for each share in turn."""
    starts = np.cumsum(shares) - shares
    return table(np.array([(vectors * at + s, n) for at, n in zip(starts, shares, strict=True) for s in range(n)]))


class _Side:
    """One round's messages between a field and the buffer that has all slices of this rank's share of the vectors."""

    def __init__(self, space: Space, shares: tuple[int, ...], ends: Integers, me: int, buffer: Block) -> None:
        size, vectors = space.reals * space.vector.bytes, np.diff(ends)
        self._start = int(ends[0]) * shares[me] * size
        counts = (vectors * shares[me] * size, vectors[me] * np.array(shares) * size)
        self._tables = [table(entries) for count in counts for entries in (count, np.cumsum(count) - count)]
        self.in_buffer = buffer.address, self._tables[2].address, self._tables[3].address
        self.vectors, self.places = int(vectors[me]), _places(shares, int(vectors[me])).address

    def in_field(self, field: Field) -> tuple[int, int, int]:
        return field.word + self._start, self._tables[0].address, self._tables[1].address


Place = Callable[[Int], Int]  # the address of a slice


def _multiply(
    vector: Vector,
    reals: int,
    parts: int,
    matrix: Int,
    shape: tuple[Int, Int],
    x: Place,
    out: Place,
    plus: Place | None,
) -> None:
    """A few reals of every slice are copied to the stack, from where each row sums them in the order of the slices."""
    sums, (rows, columns) = max(n for n in range(1, _MOST_SUMS + 1) if reals // parts % n == 0), shape
    piece_bytes, ks = sums * vector.bytes, range(0, sums * vector.bytes, vector.bytes)
    copies = Memory(scratch(columns * piece_bytes))
    for piece in loop(reals // sums):
        start = piece * piece_bytes
        for t in loop(columns):
            column = Memory(x(t) + start)
            for k in ks:
                copies.store(t * piece_bytes + k, column.load(k, vector))
        for s in loop(rows):
            totals, first = [Cell(vector.constant(0.0)) for _ in ks], piece // (reals // parts // sums) * rows + s
            for t in loop(columns):
                entry = Memory(matrix).spread(first * columns + t, vector)
                for total, k in zip(totals, ks, strict=True):
                    total.value = copies.load(t * piece_bytes + k, vector).fma(entry, total.value)
            row, added = Memory(out(s) + start), plus and Memory(plus(s) + start)
            for total, k in zip(totals, ks, strict=True):
                row.store(k, total.value + added.load(k, vector) if added else total.value)


def finish_site(out: Site[Any], words: tuple[Int, ...], parts: int) -> None:
    """In a kernel for `SliceMatrix.after`, which gives it the `words` and `parts`, and counts this work itself."""
    if not words:
        return
    (matrix, slices, *ahead), size = words, out.reals * out.vector.bytes
    for offset in ahead:
        Memory(out.address + offset).prefetch(0, size)

    def place(s: Int) -> Int:
        return out.address + (s - out.slice) * size

    with repeated(0), when((out.slice + 1).equals(slices)):
        plus = (lambda s: place(s) + ahead[0]) if ahead else None
        _multiply(out.vector, out.reals, parts, matrix, (slices, slices), place, place, plus)


@cache
def _program(vector: Vector, reals: int, parts: int, adds: bool) -> Program:
    def body() -> None:
        matrix, out, x, plus, rows, out_places, columns, x_places = map(word, range(8))

        def place(field: Int, places: Int, s: Int, ahead: int = 0) -> Int:
            start, stride = (Memory(places).entry(s * 2 + k) for k in range(2))
            return field + (start + (INDEX + ahead) * stride) * (reals * vector.bytes)

        for field, places, slices in [(x, x_places, columns), (plus, out_places, rows)][: 1 + adds]:
            for s in loop(slices):
                Memory(place(field, places, s, ahead=1)).prefetch(0, reals * vector.bytes)
        at = partial(place, x, x_places), partial(place, out, out_places)
        _multiply(
            vector, reals, parts, matrix, (rows, columns), *at, partial(place, plus, out_places) if adds else None
        )

    return Program("slice_matrix", body)
