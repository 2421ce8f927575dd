"""The part of a Wilson operator that stays on its site: B = T + iμγ₅τ₃ − δτ₁, where τ acts on a doublet's flavours.

Even-odd preconditioning needs B on the even sites and B⁻¹ on the odd ones. With the twist W = B − T, which commutes
with T, B⁻¹ = R(T − W) for R = (T² + μ² − δ²)⁻¹. Without one, R is T⁻¹ itself. Blocks are inverted without pivoting,
as T is near 1 on any field that one would simulate. A singular block gives a NaN.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

from pardyn.dirac.clover import Clover, SiteTerm, components
from pardyn.dirac.operator import LocalDeterminant
from pardyn.gauge.links import GaugeField
from pardyn.gauge.standing import shared
from pardyn.lattice.field import Field, Halves
from pardyn.lattice.kernel import kernel
from pardyn.lattice.layout import Parity
from pardyn.lattice.site import Site
from pardyn.simd.algebra import ColourVector, Complex
from pardyn.simd.control import Cell, loop
from pardyn.simd.functions import log
from pardyn.simd.hermitian import Hermitian
from pardyn.simd.values import Int, Real


class Twist(NamedTuple):
    """μ on the `even` and on the `odd` sites, and the `split` δ of a doublet."""

    even: float = 0.0
    odd: float = 0.0
    split: float = 0.0

    @property
    def shift(self) -> float | None:
        """μ² − δ² on the odd sites, if they have a twist."""
        return self.odd**2 - self.split**2 if self.odd or self.split else None


class _Blocks:
    """T on the even sites of `t`. Its odd ones hold T⁻¹; or, for a `shift`, T again, and those of `r` hold R."""

    def __init__(self, clover: Clover, shift: float | None) -> None:
        self.clover, self.t = clover, Halves(blocks := clover.blocks())
        self.r = self.t if shift is None else Halves(Field(clover.space.on(Parity.ODD)))
        self._odd = blocks.on(Parity.ODD)
        if shift is not None:
            _square(self.r.whole, self._odd, shift)
        self.log_determinant: float = _invert(self._odd) if shift is None else _invert(self.r.whole) / 2

    @cached_property
    def everywhere(self) -> Field:
        return self.clover.blocks() if self.r is self.t else self.t.whole

    @cached_property
    def even_inverse(self) -> Field:
        """T⁻¹, in single precision."""
        _invert(inverse := self.t.whole.on(Parity.EVEN).copy())
        return inverse.rounded()

    @property
    def sign(self) -> int:
        return -1 if _negatives(self.r.like(self._odd)) % 2 else 1

    def add_log_derivative(self, force: Field, weight: float) -> None:
        """δ ln det T = tr T⁻¹δT, and δ ½ ln det R⁻¹ = tr RTδT, on the odd sites."""
        with self.clover.derivative(force) as y:
            if self.r is self.t:
                y.on(Parity.ODD).add(self._odd, weight)
            else:
                _add_product(y.on(Parity.ODD), self.r.whole, self._odd, weight)


def _blocks(term: SiteTerm, shift: float | None, links: GaugeField) -> _Blocks | None:
    clover = term.on(links)
    return shared(links, (term, shift), partial(_Blocks, clover, shift)) if clover else None


@dataclass(frozen=True)
class Diagonal:
    """B, which is 1 by default. Its adjoint, for `dagger`, has −μ."""

    twist: Twist = Twist()  # noqa: RUF009  # a tuple
    _blocks: _Blocks | None = None

    @classmethod
    def on(cls, term: SiteTerm, twist: Twist, links: GaugeField) -> "Diagonal":
        return cls(twist, _blocks(term, twist.shift, links))

    @property
    def clover(self) -> Clover | None:
        """T, if it depends on the links."""
        return self._blocks.clover if self._blocks and self._blocks.clover.term.coefficient else None

    @property
    def sign(self) -> int:
        """Of its determinant on the odd sites."""
        return self._blocks.sign if self._blocks else 1

    def adjoint(self) -> "Diagonal":
        return Diagonal(Twist(-self.twist.even, -self.twist.odd, self.twist.split), self._blocks)

    def _times(self, x: Field, blocks: list[Field], mu: float, split: float, factor: float = 1.0) -> Field:
        if not (blocks or mu or split):
            return x
        out = Field(x.space)
        if mu or split:
            _twisted_times(out, x, mu * factor, split * factor, factor, *blocks)
        else:
            _times(out, *blocks, x)
        return out

    def even(self, x: Field, dagger: bool = False) -> Field:
        """Bx on the even sites."""
        blocks = [self._blocks.t.like(x)] if self._blocks else []
        return self._times(x, blocks, -self.twist.even if dagger else self.twist.even, self.twist.split)

    def odd_inverse(self, x: Field, dagger: bool = False) -> Field:
        """B⁻¹x on the odd sites."""
        (_, mu, split), shift, found = self.twist, self.twist.shift, self._blocks
        blocks = [half.like(x) for half in dict.fromkeys((found.t, found.r))] if found else []
        return self._times(x, blocks, mu if dagger else -mu, -split, 1.0 if found else 1 / (1 + (shift or 0.0)))

    def relax(self, x: Field, source: Field, omega: float) -> None:
        """x ← x + ωT⁻¹(source − Bx) on the even sites, in single precision."""
        blocks, twist = [self._blocks.even_inverse] if self._blocks else [], self.twist
        _relax(x, source, omega, twist.even, twist.split, *blocks, is_twisted=bool(twist.even or twist.split))

    @property
    def blocks(self) -> Field | None:
        """T on all sites, unless it is 1."""
        return self._blocks.everywhere if self._blocks else None

    def everywhere(self, x: Field, dagger: bool = False) -> Field:
        """Bx on all sites, which have the twist of the odd ones."""
        blocks = [self._blocks.everywhere] if self._blocks else []
        return self._times(x, blocks, -self.twist.odd if dagger else self.twist.odd, self.twist.split)


class OddDeterminant(LocalDeterminant):
    """Π |det B_oo|^power for one flavour, with the `powers` by the twists' `shift`."""

    def __init__(self, term: SiteTerm, powers: Mapping[float | None, float]) -> None:
        self._term, self._powers = term, powers

    def _factors(self, links: GaugeField) -> list[tuple[_Blocks, float]]:
        pairs = ((_blocks(self._term, shift, links), power) for shift, power in self._powers.items())
        return [(blocks, power) for blocks, power in pairs if blocks]

    def logarithm(self, links: GaugeField) -> float:
        return sum(power * blocks.log_determinant for blocks, power in self._factors(links))

    def add_derivative(self, force: Field, links: GaugeField, weight: float) -> None:
        for blocks, power in self._factors(links):
            blocks.add_log_derivative(force, power * weight)


@kernel
def _square(out: Site[Hermitian], blocks: Site[Hermitian], shift: Real) -> None:
    for chirality in loop(2):
        out[chirality] = Hermitian.products([t := blocks[chirality]], [t]).plus(shift)


@kernel
def _add_product(out: Site[Hermitian], left: Site[Hermitian], right: Site[Hermitian], factor: Real) -> None:
    for chirality in loop(2):
        out[chirality] = Hermitian.products([left[chirality]], [right[chirality]]).fma(factor, out[chirality])


@kernel
def _invert(blocks: Site[Hermitian]) -> Real:
    """In place; returns ln |det|."""
    determinant = Cell(blocks.vector.constant(1.0))
    for chirality in loop(2):
        blocks[chirality], factor = blocks[chirality].inverse()
        determinant.value *= factor
    square = determinant.value * determinant.value
    return log(square).fma(0.5, square - square)  # `log` itself would not pass on a NaN


@kernel
def _negatives(blocks: Site[Hermitian]) -> Real:
    """Counts the blocks whose determinant is negative."""
    count = Cell(blocks.vector.constant(0.0))
    for chirality in loop(2):
        count.value = (blocks[chirality].inverse()[1] < 0.0).choose(count.value + 1.0, count.value)
    return count.value


@kernel
def _times(out: Site[ColourVector], blocks: Site[Hermitian], x: Site[ColourVector]) -> None:
    for block in loop(2):
        blocks.prefetch_value(block)
        values = blocks[block](components(x, block))
        out[block * 2], out[block * 2 + 1] = ColourVector(values[:3]), ColourVector(values[3:])


def _plus_twist(values: list[Complex], x: Site[ColourVector], block: Int, mu: Real, split: Real) -> list[Complex]:
    """values + (iμγ₅τ₃ − δτ₁)x, in one block."""
    signed = ((block + block // 2) % 2 < 1).choose(mu, -mu)
    values = [z.times_unit(1j).fma(signed, value) for z, value in zip(components(x, block), values, strict=True)]
    if len(x) > 4:
        return [z.fma(-split, value) for z, value in zip(components(x, block ^ 2), values, strict=True)]
    return values


@kernel
def _twisted_times(
    out: Site[ColourVector], x: Site[ColourVector], mu: Real, split: Real, factor: Real, *blocks: Site[Hermitian]
) -> None:
    """(T + iμγ₅τ₃ − δτ₁)x, where T is the first of the `blocks` or else the `factor`; and R times that, if given."""
    for block in loop(len(x) // 2):
        for field in blocks:
            field.prefetch_value(block % 2)
        own = components(x, block)
        values = _plus_twist(blocks[0][block % 2](own) if blocks else [z * factor for z in own], x, block, mu, split)
        if len(blocks) > 1:
            values = blocks[1][block % 2](values)
        out[block * 2], out[block * 2 + 1] = ColourVector(values[:3]), ColourVector(values[3:])


@kernel
def _relax(
    x: Site[ColourVector],
    source: Site[ColourVector],
    omega: Real,
    mu: Real,
    split: Real,
    *inverse: Site[Hermitian],
    is_twisted: bool,
) -> None:
    for block in loop(len(x) // 2):
        values = components(source, block)
        values = _plus_twist(values, x, block, -mu, -split) if is_twisted else values
        values = inverse[0][block % 2](values) if inverse else values
        values = [(value - old).fma(omega, old) for value, old in zip(values, components(x, block), strict=True)]
        x[block * 2], x[block * 2 + 1] = ColourVector(values[:3]), ColourVector(values[3:])
