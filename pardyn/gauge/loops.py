"""Plaquettes and rectangles: their traces and their derivatives."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations, permutations

from pardyn._errors import InputError
from pardyn.formulas.fields import TracedLinks
from pardyn.gauge.boundary import by_time
from pardyn.gauge.lines import wilson_line
from pardyn.gauge.links import GaugeField
from pardyn.gauge.paths import Links, Paths, multiplied
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import kernel
from pardyn.lattice.lattice import Lattice
from pardyn.lattice.site import Around, Site
from pardyn.lattice.stencil import AHEAD, BEHIND
from pardyn.simd.algebra import Algebra, ColourMatrix
from pardyn.simd.control import Cell, loop
from pardyn.simd.values import Int, Real, settled

# Staples lead from the end of a link back to its start. The tall ones close a link to a rectangle, and the wide ones
# a double link.
_SHORT, _TALL, _WIDE = ("nMN", "NMn"), ("vMV", "VMv"), ("nUN", "NUn")
_STAPLES = Paths(*_SHORT)
_RECTANGLE_STAPLES = Paths(*_SHORT, *_TALL, *_WIDE)


class Loop:
    """A closed planar path, in all its `per_site` orientations."""

    def __init__(self, path: str, per_site: int) -> None:
        self._closed, self.per_site = Paths(path), per_site
        planes = (combinations if per_site == 6 else permutations)("xyzt", 2)
        self._loops = [path.translate(str.maketrans("mnMN", a + b + (a + b).upper())) for a, b in planes]

    def _missing(self, lattice: Lattice) -> int:
        """The loops that would cross an open boundary. Their traces are zero, as one of their links is."""
        crossing = sum(loop.count("t") for loop in self._loops) * lattice.is_open
        return crossing * lattice.volume // lattice.shape[3]

    def _sum(self, links: GaugeField, *weights: Field) -> float:
        total: float = _loop_deficit(links.around(self._closed.stencil), *weights, paths=self._closed)
        return total * (self.per_site / 12)

    def deficit(self, links: GaugeField, cg: float = 1.0) -> float:
        """Σ (1 − Re tr/3) over all loops. Those that lie within an open boundary have the weight `cg`/2."""
        lattice = links.lattice
        if isinstance(links, TracedLinks):
            if lattice.is_open:
                raise InputError(
                    "links: the plaquette and the rectangle have weights on open boundaries, which formulas lack. "
                    "Write the loops with wilson_line."
                )
            traces = sum(wilson_line(links, loop) for loop in self._loops).trace().sum().real
            return self.per_site * lattice.volume - traces / 3
        return self._sum(links, *boundary_weights(lattice, cg / 2, 1.0)) - self._missing(lattice)

    def mean(self, links: GaugeField) -> float:
        """The mean of Re tr/3, with the weights of `deficit`."""
        lattice = links.lattice
        halved = self.per_site // 2 * lattice.is_open * lattice.volume // lattice.shape[3]
        return 1 - self.deficit(links) / (self.per_site * lattice.volume - self._missing(lattice) - halved)

    def plain_mean(self, links: GaugeField) -> float:
        """With no weights, and with 0 for each loop that is missing. Gauge files state this."""
        return 1 - self._sum(links) / (self.per_site * links.lattice.volume)


def boundary_weights(lattice: Lattice, along: float, inwards: float) -> list[Field]:
    return [by_time(lattice, [1, 1, 1], [[along, inwards, 1]])] if lattice.is_open else []


def weight_of(weights: Site[Real], mu: Int, other: Int) -> Real:
    """The first is for two directions in space, the second for ν = t, and the third for μ = t."""
    return weights[(mu < 3).choose_int(other // 2, Int.of(2))]


PLAQUETTE, RECTANGLE = Loop("mnMN", 6), Loop("mmnMMN", 12)


def add_loop_force(
    force: Field,
    links: GaugeField,
    plaquette: float,
    rectangle: float | None = None,
    along: float = 0.5,
    inwards: float = 1.0,
) -> None:
    """force += TA(U · staples)/6, the derivative of the two kinds' `deficit` with these factors.

    A rectangle is a plaquette of two links and two double links D_μ(x) = U_μ(x) U_μ(x + μ). The force G on a double
    link is found once, and shared by its halves: G(x) + U†(x − μ) G(x − μ) U(x − μ).

    Links within an open boundary have other weights for the staples that run `along` it, and for those `inwards`.
    """
    weights, stencil = boundary_weights(links.lattice, along, inwards), _RECTANGLE_STAPLES.stencil
    if rectangle is None:
        _plaquette_force(force, links, links.around(_STAPLES.stencil), plaquette / 6, *weights)
        return
    doubles, shared = Field(links.space), Field(force.space)
    _double(doubles, links, links.around(AHEAD))
    around = links.around(stencil), doubles.around(stencil)
    _improved_force(force, shared, links, doubles, *around, plaquette / 6, rectangle / 6, *weights)
    _add_from_behind(force, shared.around(BEHIND), links.around(BEHIND))


@kernel
def _loop_deficit(links: Around[ColourMatrix], *weights: Site[Real], paths: Paths) -> Real:
    total = Cell(links.vector.constant(0.0))
    for mu in loop(4):
        for other in loop(3):
            (product,) = (paths.product(path, links, mu, other) for path in paths)
            deficit = product.trace().re.fma(-1 / 3, 1.0)
            total.value += deficit * weight_of(weights[0], mu, other) if weights else deficit
    return total.value


def _total(
    paths: Paths, chosen: Sequence[str], links: Links, doubles: Links | None, mu: Int, weights: Sequence[Site[Real]]
) -> ColourMatrix:
    """Of these staples, in the three planes."""
    total = Cell(ColourMatrix.zero(links.vector))
    for path in chosen:
        for other in loop(3):
            staple = paths.product(path, links, mu, other, unitary=True, doubles=doubles)
            total.value = settled(
                staple.fma(weight_of(weights[0], mu, other), total.value) if weights else total.value + staple
            )
    return total.value


@kernel
def _plaquette_force(
    force: Site[Algebra], here: Site[ColourMatrix], links: Links, weight: Real, *weights: Site[Real]
) -> None:
    for mu in loop(4):
        staples = _total(_STAPLES, _SHORT, links, None, mu, weights)
        force[mu] = Algebra.project(here[mu] @ staples).fma(weight, force[mu])


@kernel
def _double(out: Site[ColourMatrix], here: Site[ColourMatrix], ahead: Links) -> None:
    for mu in loop(4):
        out[mu] = multiplied([partial(here.__getitem__, mu), ahead.reference(mu, mu)], unitary=True)


@kernel
def _improved_force(
    force: Site[Algebra],
    shared: Site[Algebra],
    here: Site[ColourMatrix],
    double: Site[ColourMatrix],
    links: Links,
    doubles: Links,
    plaquette: Real,
    rectangle: Real,
    *weights: Site[Real],
) -> None:
    for mu in loop(4):
        total = partial(_total, _RECTANGLE_STAPLES, links=links, doubles=doubles, mu=mu, weights=weights)
        wide = total(_WIDE)
        shared[mu] = Algebra.project(double[mu] @ wide) * rectangle
        staples = total(_TALL).fma(rectangle, total(_SHORT) * plaquette)
        force[mu] = Algebra.project(here[mu] @ staples) + shared[mu] + force[mu]


@kernel
def _add_from_behind(force: Site[Algebra], shared: Around[Algebra], links: Links) -> None:
    for mu in loop(4):
        link = links.reference(mu, mu)
        moved = multiplied([shared[mu, mu].matrix, link])
        force[mu] = Algebra.project(link().adjoint() @ moved) + force[mu]
