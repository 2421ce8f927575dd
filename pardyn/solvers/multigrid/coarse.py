"""The coarse operator P†DP: a dense matrix on each site, and one to each of its neighbours.

It is γ₅-Hermitian by construction, as only its forward half is computed: D − 1 = F + γ₅F†γ₅.
"""

from collections.abc import Callable
from typing import NamedTuple

from pardyn.lattice.field import Field
from pardyn.lattice.kernel import kernel
from pardyn.lattice.launch import Word
from pardyn.lattice.layout import Parity
from pardyn.lattice.site import Around, Site
from pardyn.lattice.stencil import BEHIND, NEAREST
from pardyn.simd.algebra import Complex, dot
from pardyn.simd.control import loop, when
from pardyn.simd.memory import Memory
from pardyn.simd.strips import LANES, SCALAR, STRIP, Packed, Strips, lane_numbers, products, spread, tile
from pardyn.simd.trace import repeated
from pardyn.simd.values import Int, Real
from pardyn.solvers.multigrid.basis import Basis


class Couplings:
    """P†(D − 1)P, from the `forward` half F: its matrix on each site, and those to the next site along each axis.

    A matrix is stored as [strip of its rows, column].
    """

    def __init__(self, basis: Basis, forward: Field) -> None:
        self.basis, coarse, size = basis, basis.coarse, forward.space.count // 5
        self.here, self.hops = Field(coarse.strips(size)), Field(coarse.packed(8 * size))
        """The `hops` are [strip of the rows, leg, column]."""
        _complete(self.here, self.hops, forward, forward.around(BEHIND), strips=2 * basis.strips)


class Mass(NamedTuple):
    """The operator 1 + scale · (D − 1) + iγ₅μ, with one μ on the `even` fine sites and another on the `odd` ones."""

    scale: float
    even: float
    odd: float


class CoarseOperator:
    """S + H with the hops H, reduced to 1 − (S⁻¹H)² on the even sites. Vectors are zero on the sites that they lack."""

    def __init__(self, couplings: Couplings, mass: Mass) -> None:
        self._couplings, self._scale, basis = couplings, mass.scale, couplings.basis
        self._strips, self._parities = 2 * basis.strips, basis.coarse.parities
        self._inverse = Field(basis.coarse.packed(couplings.here.space.count))
        even = [basis.on_even_sites] if mass.even != mass.odd else []
        _invert(self._inverse, couplings.here, mass.scale, mass.odd, mass.even - mass.odd, *even, strips=self._strips)

    def _hopped(self, parity: Parity, x: Field, factor: float, *plus: Field) -> Field:
        """plus + factor · S⁻¹Hx, on one parity."""
        out, matrices = Field(x.space), (self._couplings.hops, self._inverse)
        words = self._parities, Word(parity.value), factor * self._scale
        _hop(out, *matrices, x.around(NEAREST), *words, *plus, strips=self._strips)
        return out

    def __call__(self, x: Field) -> Field:
        return self._hopped(Parity.EVEN, self._hopped(Parity.ODD, x, 1.0), -1.0, x)

    def reduced(self, b: Field) -> tuple[Field, Field]:
        """c = S⁻¹b, and the source c_e − S⁻¹Hc_o."""
        _times(c := Field(b.space), self._inverse, b, strips=self._strips)
        return c, self._hopped(Parity.EVEN, c, -1.0, c)

    def completed(self, even: Field, c: Field) -> Field:
        """With x_o = c_o − S⁻¹Hx_e."""
        x = self._hopped(Parity.ODD, even, -1.0, c)
        x.add(even)
        return x


def _mirror(out: Strips, matrix: Strips, strips: int) -> None:
    """out = γ₅ matrix† γ₅."""
    size, one = strips * LANES, SCALAR.constant(1.0)
    for strip, other in ((strip, other) for strip in loop(strips) for other in loop(strips)):
        sign = (strip * 2 // strips).equals(other * 2 // strips).choose(one, -one)
        for row in loop(LANES):
            for column in range(LANES):
                value = matrix.number(other * size + strip * LANES + row, column, SCALAR).conj() * sign
                out.set_number(strip * size + other * LANES + column, row, value)


@kernel
def _complete(
    here: Site[Complex], hops: Site[Real], forward: Site[Complex], behind: Around[Complex], *, strips: int
) -> None:
    size, own, out = strips * LANES, Strips(forward.address), Packed(hops.address)
    mirrored = Strips(here.address)  # which first serves as room for the hops
    for mu in loop(4):
        first = (mu + 1) * (strips * size)
        _mirror(mirrored, Strips(behind.address(mu)).after(first), strips)
        for index in loop(strips * size):
            target = (index // size * 8 + mu * 2) * size + index % size
            out[target], out[target + size] = own[first + index], mirrored[index]
    _mirror(mirrored, own, strips)
    for index in loop(strips * size):
        here[index] = here[index] + own[index]


@kernel
def _invert(
    inverse: Site[Real], here: Site[Complex], scale: Real, mu: Real, more: Real, *even: Site[Complex], strips: int
) -> None:
    """S = 1 + scale · here + iγ₅(μ + more · even), by Gauss–Jordan elimination. Near 1, it needs no pivoting."""
    size, a, pivots = strips * LANES, Strips.new(len(here)), Strips.new(strips)
    zero, one = STRIP.constant(0.0), STRIP.constant(1.0)

    def is_row(strip: Int, row: Int) -> Real:
        distance = lane_numbers(strip * LANES) - spread(row)
        return (distance * distance < 0.5).choose(one, zero)

    for index in loop(len(here)):
        unit = Complex((is_row(index // size, index % size), zero))
        twist = even[0][index].fma(more, unit * mu) if even else unit * mu
        a[index] = twist.times_unit(1j).fma((index < len(here) // 2).choose(one, -one), here[index].fma(scale, unit))
    for k in loop(size):
        strip_k, lane_k = k // LANES, k % LANES
        pivot = a.number(strip_k * size + k, lane_k)
        reciprocal = pivot.conj() * (one / pivot.re.fma(pivot.re, pivot.im * pivot.im))
        for strip in loop(strips):
            unit = Complex((is_row(strip, k), zero))
            pivots[strip] = dot([unit - a[strip * size + k]], [reciprocal])
            a[strip * size + k] = unit
        for column in loop(size):
            factor = a.number(strip_k * size + column, lane_k)
            for other in range(strips):
                a[column + other * size] = dot([pivots[other]], [factor], a[column + other * size])
    for index in loop(len(here)):
        Packed(inverse.address)[index] = a[index]


def _multiply(out: Strips, matrix: Int, xs: Callable[[Int], Int], legs: int, strips: int, columns: int) -> None:
    """out = Σ_leg matrix[leg] · the vectors at the address `xs(leg)`."""
    size = tile(strips, columns)

    def vectors(leg: Int) -> list[Strips]:
        return [Strips(xs(leg)).after(column * strips) for column in range(columns)]

    for step in loop(strips // size):
        rows = [Packed(matrix).after((step * size + k) * (legs * strips * LANES)) for k in range(size)]
        for k, results in enumerate(products(rows, vectors, legs, strips, columns)):
            for column, result in enumerate(results):
                out[step * size + (k + column * strips)] = result


@kernel
def _times(out: Site[Complex], matrix: Site[Real], x: Site[Complex], *, strips: int) -> None:
    _multiply(Strips(out.address), matrix.address, lambda _: x.address, 1, strips, len(out) // strips)


@kernel
def _hop(
    out: Site[Complex],
    hops: Site[Real],
    inverse: Site[Real],
    x: Around[Complex],
    parities: Site[Real],
    parity: Int,
    factor: Real,
    *plus: Site[Complex],
    strips: int,
) -> None:
    columns, hopped = len(out) // strips, Strips.new(len(out))
    Strips(out.address).clear(len(out))
    with when(Memory(parities.address).entry(0).equals(parity)), repeated(0.5):
        _multiply(hopped, hops.address, x.address, 8, strips, columns)
        _multiply(Strips(out.address), inverse.address, lambda _: hopped.address, 1, strips, columns)
        for index in loop(len(out)):
            out[index] = out[index].fma(factor, plus[0][index]) if plus else out[index] * factor
