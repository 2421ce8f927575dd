"""Gauge observables: means of traces over the lattice."""

import numpy as np

from pardyn.formulas.fields import TracedLinks
from pardyn.gauge.lines import wilson_line
from pardyn.gauge.links import GaugeField
from pardyn.gauge.loops import PLAQUETTE, RECTANGLE
from pardyn.lattice.kernel import kernel
from pardyn.lattice.site import Site
from pardyn.simd.algebra import ColourMatrix
from pardyn.simd.values import Real


def plaquette(links: GaugeField) -> float:
    """The mean of Re tr/3 over all plaquettes. Those within an open boundary count half."""
    return PLAQUETTE.mean(links)


def plaquette_by_time(links: GaugeField) -> list[float]:
    """On each time slice: the mean of its own plaquettes, and of those that join it to its one or two neighbours."""
    lattice, planes = links.lattice, (("xyXY", "xzXZ", "yzYZ"), ("xtXT", "ytYT", "ztZT"))
    own, ahead = (sum(wilson_line(links, loop).trace().sums_by_time().real for loop in loops) for loops in planes)
    temporal = ahead + np.roll(ahead, 1)
    temporal[[0, -1]] *= 2 if lattice.is_open else 1
    means: list[float] = ((own + temporal / 2) * lattice.shape[3] / (18 * lattice.volume)).tolist()
    return means


def rectangle(links: GaugeField) -> float:
    """The mean of Re tr/3 over all 2×1 loops."""
    return RECTANGLE.mean(links)


def link_trace(links: GaugeField) -> float:
    """The mean of Re tr/3 over all links."""
    if isinstance(links, TracedLinks):
        return sum(links).trace().sum().real / (12 * links.lattice.volume)
    return float(_real_trace(links)) / (12 * links.lattice.volume)


TRACES = {"plaquette": PLAQUETTE.plain_mean, "link_trace": link_trace}
"""Those that gauge files may state."""


def polyakov(links: GaugeField) -> complex:
    """The mean of tr/3 of the loop around t."""
    line = wilson_line(links, "t" * links.lattice.shape[3])
    mean: complex = line.trace().sum() / (3 * links.lattice.volume)
    return mean


@kernel
def _real_trace(matrices: Site[ColourMatrix]) -> Real:
    first, *rest = (matrix.trace().re for matrix in matrices)
    return sum(rest, first)
