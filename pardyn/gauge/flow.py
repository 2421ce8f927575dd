"""The Wilson flow dV/dt = Z(V) V, with Z = −TA(V · staples), and the densities that are measured along it."""

from math import pi

from pardyn.gauge.field_strength import PLANES, field_strength
from pardyn.gauge.links import GaugeField, algebra_space
from pardyn.gauge.loops import add_loop_force
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import kernel
from pardyn.lattice.site import Site
from pardyn.simd.algebra import Algebra, ColourMatrix, inner
from pardyn.simd.values import Real

_DUAL = ((1.0, (0, 1), (2, 3)), (-1.0, (0, 2), (1, 3)), (1.0, (0, 3), (1, 2)))


def flow_step(links: GaugeField, step: float) -> None:
    """Lüscher's third-order Runge–Kutta scheme (JHEP 08 (2010) 071), with Z_i = step · Z(W_i) and W₀ = V:

    W₁ = exp(¼Z₀) W₀,   W₂ = exp(8/9 Z₁ − 17/36 Z₀) W₁,   V′ = exp(¾Z₂ − 8/9 Z₁ + 17/36 Z₀) W₂

    Links within an open boundary move twice as fast as its action says, or there would be errors of order a.
    """
    generator = Field.zero(algebra_space(links.lattice))
    for carried, new in ((0.0, 1 / 4), (-17 / 9, 8 / 9), (-1.0, 3 / 4)):
        generator.assign(generator, carried)
        add_loop_force(generator, links, -6 * new, along=1.0, inwards=2.0)
        links.drift(generator, step)


def energy_and_charge(links: GaugeField) -> tuple[float, float]:
    """E = −(1/V) Σ_x Σ_(μ<ν) tr F_μν² and Q = −(1/4π²) Σ_x tr(F_xy F_zt − F_xz F_yt + F_xt F_yz), for traceless F."""
    strength = field_strength(links)
    return _energy(strength) / (2 * links.lattice.volume), _charge(strength) / (8 * pi**2)


def energy_and_charge_by_time(links: GaugeField) -> tuple[list[float], list[float]]:
    """On each time slice, the mean of the one and the sum of the other."""
    lattice = links.lattice
    _densities(densities := Field(lattice.space(Real, 2)), field_strength(links))
    energies, charges = densities.each_by_time()
    return [e * lattice.shape[3] / (2 * lattice.volume) for e in energies], [q / (8 * pi**2) for q in charges]


def _energy_density(strength: Site[ColourMatrix]) -> Real:
    """Σ ⟨F,F⟩, where ⟨A,B⟩ = −2 tr AB."""
    f = [Algebra.project(matrix) for matrix in strength]
    return inner(f, f)


def _charge_density(strength: Site[ColourMatrix]) -> Real:
    f = dict(zip(PLANES, map(Algebra.project, strength), strict=True))
    return inner([f[plane] * sign for sign, plane, _ in _DUAL], [f[dual] for _, _, dual in _DUAL])


_energy, _charge = kernel(_energy_density), kernel(_charge_density)


@kernel
def _densities(out: Site[Real], strength: Site[ColourMatrix]) -> None:
    out.assign([_energy_density(strength), _charge_density(strength)])
