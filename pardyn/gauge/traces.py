"""Gauge observables: means of traces over the lattice."""

from pardyn.gauge.links import GaugeField
from pardyn.gauge.loops import PLAQUETTE, RECTANGLE
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import kernel
from pardyn.lattice.site import Around, Site
from pardyn.lattice.stencil import Stencil
from pardyn.simd.algebra import ColourMatrix
from pardyn.simd.values import Real

_TIME = 3
_LATER = Stencil([(0, 0, 0, 1)])


def plaquette(links: GaugeField) -> float:
    """The mean of Re tr/3 over all plaquettes."""
    return PLAQUETTE.mean(links)


def rectangle(links: GaugeField) -> float:
    """The mean of Re tr/3 over all 2×1 loops."""
    return RECTANGLE.mean(links)


def link_trace(links: GaugeField) -> float:
    """The mean of Re tr/3 over all links."""
    return float(_trace(links, imaginary=False)) / (12 * links.lattice.volume)


TRACES = {"plaquette": plaquette, "link_trace": link_trace}
"""Those that gauge files may state."""


def polyakov(links: GaugeField) -> complex:
    """The mean of tr/3 of the loop around t, built at every site by W(x) ← U_t(x) W(x + t̂)."""
    lattice = links.lattice
    line, longer = (Field(lattice.space(ColourMatrix, 1)) for _ in range(2))
    _start_line(line, links)
    for _ in range(lattice.shape[_TIME] - 1):
        _extend_line(longer, links, line.around(_LATER))
        line, longer = longer, line
    return complex(_trace(line, imaginary=False), _trace(line, imaginary=True)) / (3 * lattice.volume)


@kernel
def _trace(matrices: Site[ColourMatrix], *, imaginary: bool) -> Real:
    first, *rest = (matrix.trace()[imaginary] for matrix in matrices)
    return sum(rest, first)


@kernel
def _start_line(line: Site[ColourMatrix], links: Site[ColourMatrix]) -> None:
    line[0] = links[_TIME]


@kernel
def _extend_line(longer: Site[ColourMatrix], links: Site[ColourMatrix], line: Around[ColourMatrix]) -> None:
    longer[0] = links[_TIME] @ line[0, 0]
