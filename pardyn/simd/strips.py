"""Small dense matrices, with the lanes of a vector along a column: a strip is eight consecutive complex numbers.

A strip has eight lanes on every processor, and lanes never mix, so no result depends on the vector unit.
"""

from collections.abc import Callable, Sequence

from pardyn.simd.algebra import Complex, dot
from pardyn.simd.control import Cell, loop
from pardyn.simd.memory import Memory, scratch
from pardyn.simd.trace import emit, tally
from pardyn.simd.values import Int, Real, Vector

LANES = 8
STRIP, SCALAR = Vector(32, LANES), Vector(32, 1)
Index = Int | int
_WORDS = f"<{LANES} x i32>"
_FETCH, _MOVE = 3, 0.5  # in multiply-adds of a strip: to read one that is packed, and to copy one scalar
_AHEAD = 1024  # bytes


def _bits(real: Real) -> str:
    return emit(f"bitcast {STRIP.llvm} {real.name} to {_WORDS}")


def _real(words: str) -> Real:
    return Real(emit(f"bitcast {_WORDS} {words} to {STRIP.llvm}"), STRIP)


def _with(operation: str, words: str, number: int) -> str:
    return emit(f"{operation} {_WORDS} {words}, splat (i32 {number})")


def lane_numbers(first: Int) -> Real:
    """first, first + 1, …"""
    numbers = emit(f"add <{LANES} x i64> {Int.of(first, LANES).name}, <{', '.join(f'i64 {k}' for k in range(LANES))}>")
    return Real(emit(f"uitofp <{LANES} x i64> {numbers} to {STRIP.llvm}"), STRIP)


def spread(number: Int) -> Real:
    return Real(emit(f"uitofp <{LANES} x i64> {Int.of(number, LANES).name} to {STRIP.llvm}"), STRIP)


def copy_scalar(target: Int, source: Int) -> None:
    """Between two addresses."""
    tally(_MOVE)
    Memory(target).store(0, Memory(source).load(0, SCALAR))


class Strips:
    """Strips in single precision at an address: the real parts of one, then its imaginary parts."""

    BYTES = 2 * STRIP.bytes

    def __init__(self, address: Int) -> None:
        self.address, self._memory = address, Memory(address)

    @staticmethod
    def new(count: int) -> "Strips":
        return Strips(scratch(count * Strips.BYTES))

    def after(self, count: Index) -> "Strips":
        return Strips(self.address + count * self.BYTES)

    def __getitem__(self, index: Index) -> Complex:
        return Complex(self._memory.load(index * self.BYTES + part * STRIP.bytes, STRIP) for part in range(2))

    def __setitem__(self, index: Index, value: Complex) -> None:
        for part, real in enumerate(value):
            self._memory.store(index * self.BYTES + part * STRIP.bytes, real)

    def clear(self, count: int) -> None:
        for index in loop(count):
            self[index] = Complex.zero(STRIP)

    def place(self, index: Index, lane: Index, part: int) -> Int:
        """The address of a real or an imaginary part."""
        return self.address + index * self.BYTES + lane * 4 + part * STRIP.bytes

    def number(self, index: Index, lane: Index, vector: Vector = STRIP) -> Complex:
        """One number, in every lane."""
        return Complex(Memory(self.place(index, lane, part)).spread(Int.of(0), vector) for part in range(2))

    def set_number(self, index: Index, lane: Index, value: Complex) -> None:
        for part, real in enumerate(value):
            tally(_MOVE)
            Memory(self.place(index, lane, part)).store(0, real)


class Packed:
    """Strips at half the size: both parts of a number are rounded to their leading 16 bits, and share one word."""

    BYTES = STRIP.bytes

    def __init__(self, address: Int) -> None:
        self.address, self._memory = address, Memory(address)

    def after(self, count: Index) -> "Packed":
        return Packed(self.address + count * self.BYTES)

    def __getitem__(self, index: Index) -> Complex:
        words = _bits(self._memory.load(index * self.BYTES, STRIP))
        return Complex((_real(_with("and", words, -(1 << 16))), _real(_with("shl", words, 16))))

    def __setitem__(self, index: Index, value: Complex) -> None:
        re, im = (_with("add", _bits(real), 1 << 15) for real in value)
        words = emit(f"or {_WORDS} {_with('and', re, -(1 << 16))}, {_with('lshr', im, 16)}")
        self._memory.store(index * self.BYTES, _real(words))

    def place(self, index: Index, lane: Index) -> Int:
        return self.address + index * self.BYTES + lane * 4

    def stream(self, count: int) -> None:
        """So many strips are read now, from a long array in memory. Fetch those that follow."""
        tally(_FETCH * count)
        self._memory.prefetch(_AHEAD, _AHEAD + count * self.BYTES)


def tile(strips: int, columns: int) -> int:
    """The strips of a product to sum side by side: enough to hide the latency, and few enough for the registers."""
    return max(size for size in range(1, 5) if size == 1 or (strips % size == 0 and size * columns <= 4))


def products(
    rows: Sequence[Packed], vectors: Callable[[Int], Sequence[Strips]], parts: int, strips: int, columns: int
) -> list[list[Complex]]:
    """[row][column] of Σ_k A_k x_k, for some strips of `rows` of A. Each x is made of `parts` of so many `strips`."""
    totals = [[Cell(Complex.zero(STRIP)) for _ in range(columns)] for _ in rows]
    for part in loop(parts):
        xs = vectors(part)
        for strip in loop(strips):
            entries = [row.after((part * strips + strip) * LANES) for row in rows]
            for row in entries:
                row.stream(LANES)
            for lane in range(LANES):
                for row, cells in zip(entries, totals, strict=True):
                    a = row[lane]
                    for x, cell in zip(xs, cells, strict=True):
                        cell.value = dot([a], [x.number(strip, lane)], cell.value)
    return [[cell.value for cell in cells] for cells in totals]
