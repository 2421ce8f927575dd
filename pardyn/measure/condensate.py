"""The chiral condensate, from random sources."""

import struct

from pardyn._errors import require_count
from pardyn.dirac.operator import Fermion, Propagator
from pardyn.gauge.links import GaugeField
from pardyn.gauge.traces import link_trace
from pardyn.lattice.noise import Noise
from pardyn.measure.pion import TOLERANCE
from pardyn.solvers.cg import CG

SOURCES = 4


def condensate(links: GaugeField, fermion: Fermion, solver: CG | None = None, *, sources: int = SOURCES) -> float:
    """(1/V) Re Tr D⁻¹, estimated without bias as the mean of Re η†D⁻¹η/V over `sources` fields η of random phases.

    The bits of the link trace seed them: each configuration has its own sources, the same wherever it is measured.
    """
    return noisy_trace(links, fermion.valence(links), solver or CG(TOLERANCE), require_count("sources", sources, 1))


def noisy_trace(links: GaugeField, operator: Propagator, solver: CG, sources: int) -> float:
    (seed,) = struct.unpack("Q", struct.pack("d", link_trace(links)))
    total = 0.0
    for number in range(sources):
        eta = Noise(seed, number).for_("condensate").phases(operator.source_space)
        total += eta.dot(operator.propagate(eta, solver))
    return total / (sources * links.lattice.volume)
