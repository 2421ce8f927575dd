"""Hermitian 6×6 matrices: one chirality's block of the clover term."""

from collections.abc import Callable, Sequence
from itertools import combinations

from pardyn.simd.algebra import Complex, Linear, dot, real_dot
from pardyn.simd.values import Real

_ORDER = 6
_ABOVE = tuple(combinations(range(_ORDER), 2))


class Hermitian(Linear[Real]):
    """The real diagonal, then the entries above it."""

    PART, SIZE = Real, _ORDER**2

    @staticmethod
    def of(entry: Callable[[int, int], Complex]) -> "Hermitian":
        """From `entry(i, j)` for i ≤ j."""
        return Hermitian([*(entry(i, i).re for i in range(_ORDER)), *(real for i, j in _ABOVE for real in entry(i, j))])

    def entry(self, i: int, j: int) -> Complex:
        if i == j:
            return Complex((self[i], self[i].vector.constant(0.0)))
        first = _ORDER + 2 * _ABOVE.index((min(i, j), max(i, j)))
        stored = Complex(self.parts[first : first + 2])
        return stored if i < j else stored.conj()

    def __call__(self, vector: Sequence[Complex]) -> list[Complex]:
        def row(i: int) -> Complex:
            others = [j for j in range(_ORDER) if j != i]
            return vector[i].fma(self[i], dot((self.entry(i, j) for j in others), (vector[j] for j in others)))

        return [row(i) for i in range(_ORDER)]

    @staticmethod
    def products(left: Sequence["Hermitian"], right: Sequence["Hermitian"]) -> "Hermitian":
        """Σ left · right, where that sum is Hermitian."""

        def entry(i: int, j: int) -> Complex:
            others = [(a, b, k) for a, b in zip(left, right, strict=True) for k in range(_ORDER) if k not in (i, j)]
            total = dot((a.entry(i, k) for a, _, k in others), (b.entry(k, j) for _, b, k in others))
            for a, b in zip(left, right, strict=True):  # with the diagonals, which are real
                total = b.entry(i, j).fma(a[i], total if i == j else a.entry(i, j).fma(b[j], total))
            return total

        return Hermitian.of(entry)

    def plus(self, number: Real) -> "Hermitian":
        """With that multiple of 1 added."""
        return Hermitian([*(real + number for real in self.parts[:_ORDER]), *self.parts[_ORDER:]])

    def trace(self) -> Real:
        return sum(self.parts[1:_ORDER], self[0])

    def trace_with(self, other: "Hermitian") -> Real:
        """tr self · other."""
        diagonal, above = (
            real_dot(self.parts[part], other.parts[part]) for part in (slice(_ORDER), slice(_ORDER, None))
        )
        return above.fma(2.0, diagonal)

    def inverse(self) -> tuple["Hermitian", Real]:
        """The inverse and the determinant, by Gauss–Jordan sweeps that keep the matrix Hermitian and end at −A⁻¹."""
        matrix, determinant = self, self[0].vector.constant(1.0)
        for k in range(_ORDER):
            matrix, determinant = matrix._swept(k), determinant * matrix[k]
        return -matrix, determinant

    def _swept(self, k: int) -> "Hermitian":
        reciprocal = self[k].vector.constant(1.0) / self[k]
        column = [self.entry(i, k) * reciprocal for i in range(_ORDER)]

        def entry(i: int, j: int) -> Complex:
            if i == j == k:
                return Complex((-reciprocal, reciprocal))  # only the real part is kept
            if k in (i, j):
                return column[i] if j == k else column[j].conj()
            return self.entry(i, j) - dot([column[i]], [self.entry(k, j)])

        return Hermitian.of(entry)
