"""Two degenerate flavours of any fermion."""

from pardyn.dirac.operator import Fermion
from pardyn.gauge.links import GaugeField
from pardyn.lattice.field import Field
from pardyn.lattice.noise import Noise
from pardyn.solvers.cg import CG

FORCE_TOLERANCE, ACTION_TOLERANCE = 1e-8, 1e-10


class TwoFlavour:
    """det(M†M), as S = φ†(M†M)⁻¹φ."""

    def __init__(
        self, fermion: Fermion, name: str, *, force_solver: CG | None = None, action_solver: CG | None = None
    ) -> None:
        self.fermion, self.name = fermion, name
        self.force_solver = force_solver or CG(FORCE_TOLERANCE)
        self.action_solver = action_solver or CG(ACTION_TOLERANCE)

    @property
    def iterations(self) -> int:
        return sum(solver.iterations for solver in {self.force_solver, self.action_solver})

    def refresh(self, links: GaugeField, noise: Noise) -> float:
        """φ = M†η, so that S = η†η."""
        m = self.fermion.on(links)
        eta = noise.gaussian(m.space)
        self.phi = m.adjoint(eta)
        return eta.norm2()

    def value(self, links: GaugeField) -> float:
        """2 Re φ†x − |Mx|² for x = (M†M)⁻¹φ, a form whose error is quadratic in the solver's residual."""
        m = self.fermion.on(links)
        x = self.action_solver(m.normal, self.phi)
        return 2 * self.phi.dot(x) - m(x).norm2()

    def add_force(self, force: Field, links: GaugeField, weight: float) -> None:
        """δS = −2 Re (Mx)† δM x."""
        m = self.fermion.on(links)
        x = self.force_solver(m.normal, self.phi)
        m.add_derivative(force, left=m(x), right=x, weight=-2 * weight)
