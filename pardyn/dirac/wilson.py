"""Wilson fermions: D = (4 + m) − ½H = (1 − κH)/2κ, with the hopping term H and κ = 1/(8 + 2m)."""

from collections.abc import Sequence

from pardyn._errors import InputError, require_between
from pardyn.dirac.hopping import Hopping
from pardyn.dirac.operator import Solver
from pardyn.dirac.transport import ANTIPERIODIC_IN_TIME, check_boundary, transporters
from pardyn.gauge.links import GaugeField
from pardyn.lattice.field import Field
from pardyn.lattice.layout import Parity
from pardyn.simd.algebra import ColourVector


class Wilson:
    """Wilson fermions of a given bare `mass` or hopping parameter `kappa`. `boundary` is the sign along x, y, z, t."""

    def __init__(
        self, *, mass: float | None = None, kappa: float | None = None, boundary: Sequence[int] = ANTIPERIODIC_IN_TIME
    ) -> None:
        if mass is not None and kappa is None:
            self.kappa = 1 / (8 + 2 * require_between("mass", mass, -4))
        elif kappa is not None and mass is None:
            self.kappa = require_between("kappa", kappa, 0)
        else:
            raise InputError("mass, kappa: Wilson fermions take exactly one of the two, as kappa = 1/(8 + 2 mass).")
        self.boundary = check_boundary(boundary)

    def on(self, links: GaugeField) -> "WilsonOperator":
        return WilsonOperator(self.kappa, Hopping(transporters(links, self.boundary)))


class WilsonOperator:
    """M = 1 − κ² H_eo H_oe on the even sites, the Schur complement of 1 − κH."""

    def __init__(self, kappa: float, hopping: Hopping) -> None:
        self.kappa, self.hopping = kappa, hopping
        self.source_space = hopping.lattice.space(ColourVector, 4)
        self.space = self.source_space.on(Parity.EVEN)

    def __call__(self, x: Field) -> Field:
        return self._with_norm(x)[0]

    def _with_norm(self, x: Field) -> tuple[Field, float]:
        return self.hopping.added_with_norm(x, -(self.kappa**2), self.hopping(x))

    def adjoint(self, x: Field) -> Field:
        return self.hopping.added_to(x, -(self.kappa**2), self.hopping(x, dagger=True), dagger=True)

    def normal(self, x: Field) -> tuple[Field, float]:
        mx, norm2 = self._with_norm(x)
        return self.adjoint(mx), norm2

    def add_derivative(self, force: Field, left: Field, right: Field, weight: float) -> None:
        """L†δM R = −κ² [L† δH (HR) + (H†L)† δH R]."""
        lefts, rights = (left, self.hopping(left, dagger=True)), (right, self.hopping(right))
        self.hopping.add_derivative(force, lefts, rights, -weight * self.kappa**2)

    def propagate(self, source: Field, solver: Solver) -> Field:
        """Dψ = χ has ψ/2κ = (e, o), with e = M⁻¹(χ_e + κHχ_o) and o = χ_o + κHe."""
        source_even, source_odd = source.on(Parity.EVEN), source.on(Parity.ODD)
        even = solver(self.normal, self.adjoint(self.hopping.added_to(source_even, self.kappa, source_odd)))
        solution = Field(source.space)
        solution.on(Parity.EVEN).assign(even, 2 * self.kappa)
        solution.on(Parity.ODD).assign(self.hopping.added_to(source_odd, self.kappa, even), 2 * self.kappa)
        return solution
