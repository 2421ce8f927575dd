"""The site term T of Wilson fermions: one Hermitian block in spin and colour for each chirality.

With K = −κ c_sw Σ_(μ<ν) γ_μ γ_ν F_μν, it is d + K, or d · exp K. Next to an open boundary d = 1 + 2κ(c_F − 1), and
elsewhere d = 1. On such a boundary itself T = 1, and no quark hops there.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import add

from pardyn.dirac.operator import Form
from pardyn.dirac.spin import gamma_product
from pardyn.gauge.boundary import by_time, interior
from pardyn.gauge.field_strength import PLANES, add_field_strength_derivative, field_strength
from pardyn.gauge.links import GaugeField
from pardyn.gauge.standing import gathered, shared
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import kernel
from pardyn.lattice.site import Site
from pardyn.simd.algebra import ColourMatrix, ColourVector, Complex, dot
from pardyn.simd.control import loop
from pardyn.simd.exponential import exponential, order_for
from pardyn.simd.hermitian import Hermitian
from pardyn.simd.values import Int, Real


@dataclass(frozen=True)
class SiteTerm:
    """`coefficient` is κ c_sw, and `edge` the d next to an open boundary."""

    coefficient: float
    is_exponential: bool = False
    edge: float = 1.0

    def on(self, links: GaugeField) -> "Clover | None":
        """T on the links as they are now, unless it is 1."""
        return shared(links, self, partial(Clover, self, links)) if self.coefficient or self.edge != 1 else None


class Clover:
    def __init__(self, term: SiteTerm, links: GaugeField) -> None:
        self.term, self._links, lattice = term, shared(links, Clover, links.copy), links.lattice
        self._diagonal = by_time(lattice, [1], [[1], [term.edge]] * lattice.is_open)
        self.space = lattice.space(Hermitian, 2)

    @cached_property
    def _order(self) -> int:
        return order_for(len(PLANES) * abs(self.term.coefficient))  # as |F_μν| ≤ 1

    def _linear(self, diagonal: Field) -> Field:
        _build(blocks := Field(self.space), field_strength(self._links), diagonal, -self.term.coefficient)
        return blocks

    @cached_property
    def _exponent(self) -> Field:
        return self._linear(by_time(self._links.lattice, [0]))

    def blocks(self) -> Field:
        """T on all sites, as a new field."""
        if not self.term.is_exponential:
            return self._linear(self._diagonal)
        _exponentiate(blocks := Field(self.space), self._exponent, self._diagonal, order=self._order)
        return blocks

    def derivative(self, force: Field) -> AbstractContextManager[Field]:
        """A field Y to add to. The `force` gains the derivative of Σ_x tr TY, whose costly leaves are taken once."""
        return gathered(force, self, self.space, partial(self._add_derivative, force))

    def _add_derivative(self, force: Field, y: Field) -> None:
        lattice = self._links.lattice
        if self.term.is_exponential:
            _through_exponential(y, self._exponent, self._diagonal, order=self._order)
        leaves = partial(add_field_strength_derivative, force, self._links)
        with gathered(force, self._links, lattice.space(ColourMatrix, len(PLANES)), leaves) as weights:
            _spin_trace(weights, y, -self.term.coefficient, *interior(lattice))


def add_form(y: Field, form: Form) -> None:
    """Make Σ_x tr TY grow by that form in T."""
    _add_outer(y.on(form.left.space.parity), form.left, form.right, form.weight / 2)


def _entries(chirality: int) -> Iterator[tuple[int, int, int, complex]]:
    """(plane, spin row, spin column, value) for all entries of γ_μ γ_ν within one block."""
    for plane, (mu, nu) in enumerate(PLANES):
        for row in range(2):
            column, value = gamma_product(mu, nu, 2 * chirality + row)
            yield plane, row, column - 2 * chirality, value


def components(spinor: Site[ColourVector], block: Int) -> list[Complex]:
    """Those of one chirality. Blocks 2 and 3 are a doublet's second flavour."""
    return [*spinor[block * 2], *spinor[block * 2 + 1]]


@kernel
def _build(blocks: Site[Hermitian], strength: Site[ColourMatrix], diagonal: Site[Real], factor: Real) -> None:
    planes, zero = list(strength), blocks.vector.constant(0.0)

    def block(chirality: int) -> Hermitian:
        def entry(i: int, j: int) -> Complex:
            (row, a), (column, b) = divmod(i, 3), divmod(j, 3)
            terms = (planes[p][a][b].times_unit(z) for p, *spins, z in _entries(chirality) if spins == [row, column])
            return reduce(add, terms).fma(factor, Complex((diagonal[0] if i == j else zero, zero)))

        return Hermitian.of(entry)

    blocks.assign(map(block, range(2)))


@kernel
def _exponentiate(blocks: Site[Hermitian], exponent: Site[Hermitian], diagonal: Site[Real], *, order: int) -> None:
    for chirality in loop(2):
        blocks[chirality] = exponential([exponent[chirality]], order)[0] * diagonal[0]


@kernel
def _through_exponential(y: Site[Hermitian], exponent: Site[Hermitian], diagonal: Site[Real], *, order: int) -> None:
    """tr Y δe^K = tr Y′δK, where Y′ = d/dε e^(K + εY)."""
    for chirality in loop(2):
        y[chirality] = exponential([exponent[chirality], y[chirality]], order)[1] * diagonal[0]


@kernel
def _add_outer(blocks: Site[Hermitian], left: Site[ColourVector], right: Site[ColourVector], factor: Real) -> None:
    """Y += factor · (RL† + LR†)."""

    def symmetric_product(a: list[Complex], b: list[Complex]) -> Hermitian:
        return Hermitian.of(lambda i, j: dot((a[i], b[i]), (b[j].conj(), a[j].conj())))

    for block in loop(len(left) // 2):
        product = symmetric_product(components(left, block), components(right, block))
        blocks[block % 2] = product.fma(factor, blocks[block % 2])


@kernel
def _spin_trace(weights: Site[ColourMatrix], blocks: Site[Hermitian], factor: Real, *inside: Site[Real]) -> None:
    """Λ_μν += factor · tr_spin γ_μ γ_ν Y."""
    totals, factor = [ColourMatrix.zero(weights.vector)] * len(PLANES), factor * inside[0][0] if inside else factor
    for chirality, block in enumerate(blocks):
        for plane, row, column, value in _entries(chirality):
            totals[plane] += ColourMatrix(
                ColourVector(block.entry(3 * column + a, 3 * row + b).times_unit(value) for b in range(3))
                for a in range(3)
            )
    weights.assign(total.fma(factor, weight) for total, weight in zip(totals, weights, strict=True))
