"""The field strength F_μν = (Q_μν − Q_μν†)/8, with Q the sum of the four plaquettes around a site, and its derivative.

Fields of one matrix for each plane hold them in the order of `PLANES`. On an open boundary F is zero.
"""

from functools import partial, reduce
from itertools import combinations
from operator import sub

from pardyn.gauge.boundary import interior
from pardyn.gauge.links import GaugeField
from pardyn.gauge.paths import Matrix, Paths, multiplied, second_direction
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import kernel
from pardyn.lattice.site import Around, Site
from pardyn.simd.algebra import Algebra, ColourMatrix
from pardyn.simd.control import Cell, loop
from pardyn.simd.values import Int, Real, settled

PLANES = tuple(combinations(range(4), 2))
_LEAVES = Paths("mnMN", "nMNm", "MNmn", "NmnM")
_STAPLES = Paths("nMN", "NMn", corners=True)


def _plane(mu: Int, nu: Int) -> Int:
    """The place of (μ, ν) in `PLANES`, for μ < ν."""
    return mu * (Int.of(5) - mu) // 2 + nu - 1


def field_strength(links: GaugeField) -> Field:
    out = Field(links.lattice.space(ColourMatrix, len(PLANES)))
    _field_strength(out, links.around(_LEAVES.stencil), *interior(links.lattice))
    return out


def add_field_strength_derivative(force: Field, links: GaugeField, weights: Field) -> None:
    """force += the derivative of Σ_x Σ_(μ<ν) tr F_μν Λ_μν, for fixed anti-Hermitian `weights` Λ.

    These must be zero on open boundaries.
    """
    _leaf_derivative(force, links, links.around(_STAPLES.stencil), weights.around(_STAPLES.stencil))


@kernel
def _field_strength(out: Site[ColourMatrix], links: Around[ColourMatrix], *inside: Site[Real]) -> None:
    for mu in loop(3):
        for other in loop(3, start=mu, usually=2):
            each_leaf = (_LEAVES.product(path, links, mu, other, unitary=True) for path in _LEAVES)
            leaves = reduce(lambda total, leaf: settled(total + leaf), each_leaf)
            out[_plane(mu, other + 1)] = (leaves - leaves.adjoint()) * (inside[0][0] * (1 / 8) if inside else 1 / 8)


@kernel
def _leaf_derivative(
    force: Site[Algebra], here: Site[ColourMatrix], links: Around[ColourMatrix], weights: Around[ColourMatrix]
) -> None:
    """F_μ = −⅛ TA(U_μ Σ_ν (W₊ − W₋)), where W± is the staple S± = abc towards ±ν with Λ_μν at each of its corners:

    W = Λ₀S + a(Λ₁b + bΛ₂)c + SΛ₃. The two staples share their ends, so Λ₀ and Λ₃ multiply S₊ − S₋.
    """
    one = here.vector.constant(1.0)
    for mu in loop(4):
        total = Cell(ColourMatrix.zero(here.vector))
        for other in loop(3):
            nu = second_direction(mu, other)
            ordered = mu < nu  # Λ_νμ = −Λ_μν
            plane, sign = ordered.choose_int(_plane(mu, nu), _plane(nu, mu)), ordered.choose(one, -one)
            staples = []
            for side, ((a, b, c), legs) in zip((sign, -sign), _STAPLES.walks(links, mu, other), strict=True):
                first, second, third, last = (partial(weights.reference, leg, plane) for leg in legs)
                middle = _anticommuted(second(), b, third())
                total.value = settled(multiplied([a, middle, c]).fma(side, total.value))
                staples.append(multiplied([a, b, c], unitary=True))
            ends = _anticommuted(first(), partial(sub, *staples), last())
            total.value = ends().fma(sign, total.value)
        force[mu] = Algebra.project(here[mu] @ total.value).fma(-1 / 8, force[mu])


def _anticommuted(left: Matrix, middle: Matrix, right: Matrix) -> Matrix:
    """left · middle + middle · right."""
    value = ColourMatrix(settled(settled(left()[i].times(middle())) + middle()[i].times(right())) for i in range(3))
    return lambda: value
