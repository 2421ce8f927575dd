"""What action terms and measurements may ask of any fermion."""

from collections.abc import Callable
from typing import Protocol

from pardyn.gauge.links import GaugeField
from pardyn.lattice.field import Field
from pardyn.lattice.lattice import Space
from pardyn.solvers.cg import PositiveOperator

Solver = Callable[[PositiveOperator, Field], Field]


class DiracOperator(Protocol):
    """A preconditioned operator M on one gauge field, with det M ∝ det D. It acts in the precision of its argument."""

    @property
    def space(self) -> Space:
        """The fields that M acts on."""

    @property
    def source_space(self) -> Space:
        """The fields that D acts on."""

    def __call__(self, x: Field, /) -> Field:
        """Mx."""

    def adjoint(self, x: Field, /) -> Field:
        """M†x."""

    def normal(self, x: Field, /) -> tuple[Field, float]:
        """M†Mx and |Mx|², as solvers take it."""

    def add_derivative(self, force: Field, left: Field, right: Field, weight: float) -> None:
        """force += the derivative of weight · Re left† M right with respect to the links."""

    def propagate(self, source: Field, solver: Solver) -> Field:
        """D⁻¹ source."""


class Fermion(Protocol):
    """A fermion action with its parameters."""

    def on(self, links: GaugeField, /) -> DiracOperator:
        """Its operator on the links as they are now."""
