"""Whole powers of a fermion determinant: the plain pseudofermion term, Hasenbusch's ratio, and local factors."""

from abc import abstractmethod
from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar, cast

from pardyn.actions.accuracy import Accuracy
from pardyn.actions.term import Term
from pardyn.dirac.fermion import Fermion
from pardyn.dirac.operator import DiracOperator, FactoredOperator, Form, LocalDeterminant
from pardyn.gauge.links import GaugeField
from pardyn.lattice.field import Field
from pardyn.lattice.noise import Noise
from pardyn.solvers.chronological import Chronological

T = TypeVar("T", bound="PseudofermionTerm")
P = ParamSpec("P")
AddForce = Callable[Concatenate[T, Field, GaugeField, P], None]


def through_smearing(add_force: AddForce[T, P]) -> AddForce[T, P]:
    """For a method that adds to the force on the links that its fermion's operator is made of."""

    @wraps(add_force)
    def pulled_back(term: T, force: Field, links: GaugeField, /, *rest: P.args, **keywords: P.kwargs) -> None:
        with term.fermion.smearing.pulled_back(force, links) as on_smeared:
            add_force(term, on_smeared, links, *rest, **keywords)

    return pulled_back


class PseudofermionTerm(Term):
    """A term with a field φ, and solvers of its own."""

    phi: Field

    def __init__(self, name: str, fermion: Fermion, accuracy: Accuracy) -> None:
        self.name, self.fermion, self.accuracy = name, fermion, accuracy
        self.force_solver, self.action_solver = accuracy.solvers()

    @property
    def iterations(self) -> int:
        return self.force_solver.iterations + self.action_solver.iterations

    def _begin(self, evaluations: int) -> None:
        """A checkpoint holds nothing of what solvers have learnt."""
        self.force_solver._forget()
        self.force_solver._expect(evaluations)


class WholePower(PseudofermionTerm):
    """One whose φ can be drawn without a rational approximation."""

    @abstractmethod
    def draw(self, links: GaugeField, noise: Noise) -> float | None:
        """A new φ, and S if it comes for free."""

    def refresh(self, links: GaugeField, noise: Noise) -> float:
        action = self.draw(links, noise)
        return self.value(links) if action is None else action


class Inverse(WholePower):
    """det A, as S = φ†A⁻¹φ."""

    def __init__(self, name: str, fermion: Fermion, accuracy: Accuracy) -> None:
        super().__init__(name, fermion, accuracy)
        self._solve_in_force = Chronological(self.force_solver, accuracy.chronological)

    def draw(self, links: GaugeField, noise: Noise) -> float | None:
        self._solve_in_force.forget()
        self.phi, action = self.fermion.on(links).sample(noise)
        return action

    def _inverse_form(self, a: DiracOperator, source: Field) -> float:
        """b†A⁻¹b as 2 Re b†x − x†Ax, whose error is quadratic in the residual of x = A⁻¹b."""
        x = self.action_solver(a.normal, source)
        return 2 * source.dot(x) - a.normal(x)[1]

    def value(self, links: GaugeField) -> float:
        return self._inverse_form(self.fermion.on(links), self.phi)

    @through_smearing
    def add_force(self, force: Field, links: GaugeField, weight: float) -> None:
        """δS = −x†δA x, with x = A⁻¹φ."""
        a = self.fermion.on(links)
        a.add_normal_derivative(force, [(self._solve_in_force(a.normal, self.phi), -weight)])


class Ratio(Inverse):
    """det(M†M)/det(M′†M′) for the `heavier` M′, as S = φ†M′(M†M)⁻¹M′†φ."""

    def __init__(self, name: str, fermion: Fermion, heavier: Fermion, accuracy: Accuracy) -> None:
        super().__init__(name, fermion, accuracy)
        self.heavier = heavier

    def _operators(self, links: GaugeField) -> tuple[FactoredOperator, FactoredOperator]:
        return cast(FactoredOperator, self.fermion.on(links)), cast(FactoredOperator, self.heavier.on(links))

    def draw(self, links: GaugeField, noise: Noise) -> float | None:
        """φ = (M′†)⁻¹M†η = M′(M′†M′)⁻¹M†η, so that S = η†η."""
        action, heavy = super().draw(links, noise), cast(FactoredOperator, self.heavier.on(links))
        self.phi = heavy(self.action_solver(heavy.normal, self.phi))
        return action

    def value(self, links: GaugeField) -> float:
        m, heavy = self._operators(links)
        return self._inverse_form(m, heavy.adjoint(self.phi))

    @through_smearing
    def add_force(self, force: Field, links: GaugeField, weight: float) -> None:
        """δS = 2 Re φ†δM′ x − x†δ(M†M) x, with x = (M†M)⁻¹M′†φ. Where δM′ = δM, that is one form."""
        m, heavy = self._operators(links)
        x = self._solve_in_force(m.normal, heavy.adjoint(self.phi))
        if self.fermion.shares_derivative_with(self.heavier):
            m.add_derivative(force, [Form(Field.combination([1.0, -1.0], [self.phi, m(x)]), x, 2 * weight)])
            return
        heavy.add_derivative(force, [Form(self.phi, x, 2 * weight)])
        m.add_normal_derivative(force, [(x, -weight)])


class Determinant(Term):
    """A local determinant for some flavours, computed exactly: S = −flavours · ln |det|."""

    def __init__(self, name: str, determinant: LocalDeterminant, flavours: float) -> None:
        self.name, self._determinant, self._flavours = name, determinant, flavours

    def value(self, links: GaugeField) -> float:
        return -self._flavours * self._determinant.logarithm(links)

    def add_force(self, force: Field, links: GaugeField, weight: float) -> None:
        self._determinant.add_derivative(force, links, -self._flavours * weight)
