"""How well domain-wall and overlap fermions keep chiral symmetry, and the modes of H that are to blame."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import fsum, sqrt

from pardyn._errors import InputError, require_between, require_count
from pardyn.dirac.chiral import MOST_MODES, Chiral, Valence
from pardyn.dirac.operator import Neuberger, Propagation
from pardyn.gauge.links import GaugeField
from pardyn.lattice.field import Field
from pardyn.lattice.noise import Noise
from pardyn.measure.mesons import Mesons
from pardyn.measure.pion import TOLERANCE, Density, point_sources
from pardyn.solvers.cg import CG

EIGENVALUES = 4
_EIGENVECTOR_TOLERANCE = 1e-8  # the error of an eigenvalue is of second order in it


@dataclass(frozen=True)
class ResidualMass:
    """`volume` is ½ tr G†Δ_L G/tr S†S, for a point source. The Cayley form of even degree also has the correlator `j5q`
    of the field half-way between the walls, and `plateau`, its ratio to the `pion` over the middle half of all times.
    """

    volume: float
    plateau: float | None
    pion: list[float]
    j5q: list[float] | None


def middle_times(correlator: Sequence[float]) -> Sequence[float]:
    """T/4 ≤ t ≤ 3T/4."""
    return correlator[-(-len(correlator) // 4) : 3 * len(correlator) // 4 + 1]


class _Sums:
    """Over the columns of one mass's propagator."""

    def __init__(self, operator: Neuberger, mass: float) -> None:
        self._operator, self._mass, lattice = operator, mass, operator.source_space.lattice
        self._pion, self._midpoint, self._at_origin, self._has_midpoint = Density(lattice), Density(lattice), 0.0, False

    def add(self, solved: Propagation) -> None:
        self._pion.add(solved.result)
        self._at_origin += solved.source.dot(solved.result)
        if midpoint := self._operator.midpoint(solved):
            self._midpoint.add(midpoint)
            self._has_midpoint = True

    def result(self) -> ResidualMass:
        """S + S† = 2μS†S + G†Δ_L G makes the volume sum Re tr S/tr S†S − μ."""
        pion, j5q = self._pion.by_time(), self._midpoint.by_time() if self._has_midpoint else None
        plateau = fsum(middle_times(j5q)) / total if j5q and (total := fsum(middle_times(pion))) else None
        return ResidualMass(self._at_origin / fsum(pion) - self._mass, plateau, pion, j5q)


def correlators(
    valence: Valence, masses: Sequence[float], solver: CG, mesons: Sequence[Mesons] = ()
) -> list[ResidualMass]:
    """The same solves fill `mesons`, if there are any: one for each mass."""
    sums = [_Sums(valence.operator(mass), mass) for mass in masses]
    for source in point_sources(valence.operator().source_space):
        for k, solved in enumerate(valence.solve(source, masses, solver)):
            sums[k].add(solved)
            if mesons:
                mesons[k].add(solved.result)
    return [total.result() for total in sums]


def defect(operator: Neuberger, solver: CG) -> float:
    eta = Noise(seed=0, trajectory=0).for_("defect").gaussian(operator.source_space)
    broken = Field.combination([0.5, -0.5], [eta, operator.sign(operator.sign(eta, solver), solver)])
    return sqrt(broken.norm2() / eta.norm2())


def _chiral(fermion: object) -> Chiral:
    if not isinstance(fermion, Chiral):
        raise InputError(f"fermion: {type(fermion).__name__} has no sign function. Give a DomainWall or an Overlap.")
    return fermion


def residual_mass(links: GaugeField, fermion: Chiral, solver: CG | None = None) -> ResidualMass:
    """The residual mass on one configuration, with the correlators that it comes from."""
    return correlators(Valence(_chiral(fermion), links), [fermion.mass], solver or CG(TOLERANCE))[0]


def pions(links: GaugeField, fermion: Chiral, masses: Sequence[float], solver: CG | None = None) -> list[list[float]]:
    """`pion` at each of several `masses`, for which the nested form needs no more than for the lightest."""
    checked = [_chiral(fermion).with_mass(mass).mass for mass in masses]
    return [result.pion for result in correlators(Valence(fermion, links), checked, solver or CG(TOLERANCE))]


def ginsparg_wilson_defect(links: GaugeField, fermion: Chiral, solver: CG | None = None) -> float:
    """|Δ_L η|/|η| for a Gaussian η, which estimates the root mean square eigenvalue of Δ_L = ½(1 − R(H)²)."""
    return defect(_chiral(fermion).valence(links), solver or CG(TOLERANCE))


def low_spectrum(links: GaugeField, fermion: Chiral, count: int = EIGENVALUES) -> list[float]:
    """The `count` eigenvalues of the fermion's kernel H that are nearest to zero, with their signs."""
    h = _chiral(fermion).kernel_on(links)
    require_between("count", require_count("count", count, 1), 0, MOST_MODES + 1)
    return [mode.value for mode in h.lowest_modes(count, h.range()[1], _EIGENVECTOR_TOLERANCE)]
