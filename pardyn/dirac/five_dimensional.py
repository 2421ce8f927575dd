"""The five-dimensional operator of every representation, even-odd preconditioned.

With X = 4 − M5 − ½H for the hopping term H, D₅ = XR + A = (1 − HK)E, where E = (4 − M5)R + A and K = ½RE⁻¹ act on s
alone. E does not depend on the links, so the determinant is that of M = 1 − HKHK on the even sites.
"""

from collections.abc import Iterable

import numpy as np

from pardyn.dirac.hopping import Hopping
from pardyn.dirac.operator import FactoredOperator, Form, Neuberger, Propagation
from pardyn.dirac.representations import Masses, Representation
from pardyn.dirac.spin import gamma5
from pardyn.lattice.field import Field
from pardyn.lattice.layout import Parity
from pardyn.lattice.slices import SliceMatrix
from pardyn.simd.algebra import ColourVector
from pardyn.solvers.low_modes import Deflation
from pardyn.solvers.refinement import refined
from pardyn.solvers.solver import Solver


class SliceMatrices:
    """All that a representation needs along s, for one mass. They act on y = EΦ, not on Φ."""

    def __init__(self, form: Representation, m5: float, mass: Masses, is_mirrored: bool = False) -> None:
        k, inverse = form.hopping_factor(m5, mass)
        self.mass, self.ls, sink = float(np.min(mass)), k.shape[1], form.sink @ inverse
        mirror = form.mirror(m5) if is_mirrored else None
        self.mirror = None if mirror is None else SliceMatrix(mirror * np.array([1.0, -1.0])[:, None, None])  # γ₅J
        self.k, self.k_adjoint, self.minus_k_adjoint = map(SliceMatrix, (k, k.swapaxes(1, 2), -k.swapaxes(1, 2)))
        self.source_hopped = SliceMatrix(-form.source_right / 2)
        self.source_here = SliceMatrix((4 - m5) * form.source_right + form.source_added)
        self.sink, self.sink_adjoint = SliceMatrix(sink, collapses=True), SliceMatrix(sink.swapaxes(1, 2))
        self.midpoint = None if form.midpoint is None else SliceMatrix(form.midpoint @ inverse, collapses=True)
        self.total = SliceMatrix(np.ones((1, 1, self.ls)), collapses=True)


class FiveDimensionalOperator(FactoredOperator, Neuberger):
    """M = 1 − HKHK. `regulator` holds the matrices of mass 1, Pauli and Villars' operator."""

    def __init__(self, hopping: Hopping, along_s: SliceMatrices, regulator: SliceMatrices) -> None:
        self.hopping, self.mass, self._s, self._regulator = hopping, along_s.mass, along_s, regulator
        self.source_space = hopping.lattice.space(ColourVector, 4)
        self.space = self.source_space.on(Parity.EVEN).with_slices(along_s.ls)

    def _kh(self, x: Field) -> Field:
        return self.hopping.then(self._s.k, x)

    def _kh_adjoint(self, x: Field, plus: Field | None = None) -> Field:
        """(HK)†x."""
        return self.hopping.then(self._s.k_adjoint, x, dagger=True, plus=plus)

    def with_norm(self, x: Field) -> tuple[Field, float]:
        return self.hopping.added_with_norm(x, -1.0, self._kh(self._s.k(x)))

    def adjoint(self, x: Field) -> Field:
        return self.hopping.then(self._s.minus_k_adjoint, self._kh_adjoint(x), dagger=True, plus=x)

    def _regulating(self) -> "FiveDimensionalOperator":
        return FiveDimensionalOperator(self.hopping, self._regulator, self._regulator)

    def deflation(self) -> Deflation:
        """The modes move with the mass, but little."""
        return Deflation(self._regulating().normal, self.normal, place=self.mass, shift=0.0, columns=1, usual_count=48)

    def add_derivative(self, force: Field, forms: Iterable[Form]) -> None:
        """L†δM R = −L†δH (KHKR) − (K†H†L)†δH (KR)."""
        by_slice = Field.zero(force.space.with_slices(self._s.ls))
        for left, right, weight in forms:
            k_right = self._s.k(right)
            self.hopping.add_derivative(by_slice, (left, self._kh_adjoint(left)), (k_right, self._kh(k_right)), -weight)
        force.add(self._s.total(by_slice))

    def solve(self, source: Field, solver: Solver, checked: bool = True) -> Propagation:
        """(1 − HK)y = b has y_e = M⁻¹(b_e + HKb_o) and y_o = b_o + HKy_e. Here b = Uχ, and Sχ = VE⁻¹y."""
        hop, s = self.hopping.added_to, self._s
        b_even, b_odd = hop(s.source_here(source), 1.0, s.source_hopped(source)).halves()
        b = hop(b_even, 1.0, s.k(b_odd))
        even = refined(self, self.inverse, b, solver, b.norm2()) if checked else self.inverse(b, solver)
        y = Field.joined(even, hop(b_odd, 1.0, s.k(even)))
        return Propagation(source, s.sink(y), y)

    def midpoint(self, solved: Propagation) -> Field | None:
        return self._s.midpoint(solved.bulk) if self._s.midpoint and solved.bulk else None

    def sign(self, x: Field, solver: Solver) -> Field:
        """R(H) = γ₅(1 − 2S) at mass 1."""
        result = x.copy()
        result.add(self._regulating().propagate(x, solver), -2.0)
        return gamma5(result)

    def add_sign_derivative(self, force: Field, left: Field, right: Field, weight: float, solver: Solver) -> None:
        regulating = self._regulating()
        solved = regulating.solve(right, solver, checked=False)
        regulating.add_propagator_derivative(force, gamma5(left), solved, -2 * weight, solver)

    def _hopping_part(self, solved: Propagation) -> Field:
        """w = Ky − ½rχ, on which the hopping term acts."""
        assert solved.bulk
        return self._s.k(solved.bulk, plus=self._s.source_hopped(solved.source))

    def _add_hopping_derivative(self, force: Field, left: tuple[Field, Field], right: Field, weight: float) -> None:
        by_slice = Field.zero(force.space.with_slices(self._s.ls))
        self.hopping.add_derivative(by_slice, left, right.halves(), weight)
        force.add(self._s.total(by_slice))

    def add_hermitian_derivative(self, force: Field, solved: Propagation, weight: float, solver: Solver) -> None:
        """The adjoint solution is z = γ₅Jw."""
        if not self._s.mirror:
            super().add_hermitian_derivative(force, solved, weight, solver)
            return
        w = self._hopping_part(solved)
        self._add_hopping_derivative(force, self._s.mirror(w).halves(), w, weight)

    def add_propagator_derivative(
        self, force: Field, left: Field, solved: Propagation, weight: float, solver: Solver
    ) -> None:
        """ψ†δS χ = z†δH w, where (1 − HK)†z = c = (VE⁻¹)†ψ has z_e = M(M†M)⁻¹(c_e + K†H†c_o)."""
        c_even, c_odd = self._s.sink_adjoint(left).halves()
        z_even = self(solver(self.normal, self._kh_adjoint(c_odd, plus=c_even)))
        z = z_even, self._kh_adjoint(z_even, plus=c_odd)
        self._add_hopping_derivative(force, z, self._hopping_part(solved), weight)
