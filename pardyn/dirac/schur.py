"""The Wilson operator D = (B − κH)/2κ, reduced to the even sites."""

from collections.abc import Hashable, Iterable
from contextlib import nullcontext
from dataclasses import replace

from pardyn.dirac.clover import add_form
from pardyn.dirac.diagonal import Diagonal
from pardyn.dirac.galerkin import galerkin
from pardyn.dirac.hopping import Hopping
from pardyn.dirac.operator import FactoredOperator, Form
from pardyn.dirac.spin import gamma5
from pardyn.gauge.boundary import inside
from pardyn.lattice.field import Field
from pardyn.lattice.layout import Parity
from pardyn.simd.algebra import ColourVector
from pardyn.solvers.multigrid.basis import Basis
from pardyn.solvers.multigrid.coarse import Couplings
from pardyn.solvers.reduced import Reduced
from pardyn.solvers.refinement import refined
from pardyn.solvers.solver import Solver


class WilsonOperator(FactoredOperator, Reduced):
    """M = B_ee − κ² H_eo B_oo⁻¹ H_oe, so that det(B − κH) = det B_oo det M. A doublet has eight spins.

    On an open boundary M is a constant, which no distribution depends on, and D and its inverse are zero.
    """

    TAKES_COLUMNS = True

    def __init__(self, kappa: float, hopping: Hopping, diagonal: Diagonal) -> None:
        self.kappa, self.hopping, self._b = kappa, hopping, diagonal
        self.source_space = hopping.lattice.space(ColourVector, 8 if diagonal.twist.split else 4)
        self.space = self.source_space.on(Parity.EVEN)

    @property
    def local_sign(self) -> int:
        return self._b.sign

    def _to_odd(self, even: Field, dagger: bool = False) -> Field:
        return self._b.odd_inverse(self.hopping(even, dagger), dagger)

    def with_norm(self, x: Field) -> tuple[Field, float]:
        return self.hopping.added_with_norm(self._b.even(x), -(self.kappa**2), self._to_odd(x))

    def adjoint(self, x: Field) -> Field:
        return self.hopping.added_to(self._b.even(x, True), -(self.kappa**2), self._to_odd(x, True), dagger=True)

    def product(self, x: Field) -> Field:
        return self.hopping.added_to(self._b.even(x), -(self.kappa**2), self._to_odd(x))

    @property
    def twists(self) -> tuple[float, float]:
        return self._b.twist[:2]

    @property
    def digest(self) -> Hashable:
        """κ only scales the site term, and so is no part of it."""
        term = self._b.clover.term if self._b.clover else None
        return self.hopping.links.digest, term and (round(term.coefficient / self.kappa, 9), term.is_exponential)

    def flipped(self, x: Field) -> Field:
        return gamma5(x)

    def mirrored(self) -> "WilsonOperator":
        return WilsonOperator(self.kappa, self.hopping, self._b.adjoint())

    def unshifted(self) -> "WilsonOperator":
        twist = self._b.twist
        return WilsonOperator(self.kappa, self.hopping, replace(self._b, twist=twist._replace(even=twist.odd)))

    def relax(self, x: Field, source: Field, omega: float) -> None:
        self._b.relax(x, self.hopping.added_to(source, self.kappa**2, self._to_odd(x)), omega)

    def odd_part(self, even: Field) -> Field:
        return Field.combination([self.kappa], [self._to_odd(even)])

    def couplings(self, basis: Basis) -> Couplings:
        return galerkin(basis, self.kappa, self.hopping.links.whole, self._b.blocks)

    def add_derivative(self, force: Field, forms: Iterable[Form]) -> None:
        """With L′ = B†⁻¹H†L and R′ = B⁻¹HR:  L†δM R = L†δT R + κ² (L′†δT R′ − L†δH R′ − L′†δH R)."""
        with self._b.clover.derivative(force) if self._b.clover else nullcontext() as y:
            for left, right, weight in forms:
                odd = Form(self._to_odd(left, dagger=True), self._to_odd(right), weight * self.kappa**2)
                self.hopping.add_derivative(force, (left, odd.left), (right, odd.right), -odd.weight)
                if y:
                    add_form(y, Form(left, right, weight))
                    add_form(y, odd)

    def propagate(self, source: Field, solver: Solver, checked: bool = True) -> Field:
        """Dψ = χ has ψ/2κ = (e, o), with e = M⁻¹(χ_e + κHB⁻¹χ_o) and o = B⁻¹(χ_o + κHe)."""
        source_even, source_odd = inside(source).halves()
        reduced = self.hopping.added_to(source_even, self.kappa, self._b.odd_inverse(source_odd))
        even = (
            refined(self, self.inverse, reduced, solver, source.norm2()) if checked else self.inverse(reduced, solver)
        )
        odd = self._b.odd_inverse(self.hopping.added_to(source_odd, self.kappa, even))
        return inside(Field.joined(even, odd, 2 * self.kappa))

    def propagate_adjoint(self, source: Field, solver: Solver) -> Field:
        """D(μ)† = γ₅D(−μ)γ₅."""
        return gamma5(self.mirrored().propagate(gamma5(source), solver))

    def full(self, x: Field, solver: Solver, dagger: bool = False) -> Field:
        result = self.hopping.added_to(self._b.everywhere(inside(x), dagger), -self.kappa, x, dagger)
        result.assign(result, 0.5 / self.kappa)
        return result
