"""What HMC asks of each term of the action."""

from typing import Protocol

from pardyn.gauge.links import GaugeField
from pardyn.lattice.field import Field
from pardyn.lattice.noise import Noise


class Term(Protocol):
    @property
    def name(self) -> str:
        """Unique among the terms of one HMC: it selects the term's random numbers."""

    @property
    def iterations(self) -> int:
        """Solver iterations so far."""

    def refresh(self, links: GaugeField, noise: Noise) -> float:
        """Draw the term's own fields from their distribution on these links, and return S."""

    def value(self, links: GaugeField) -> float:
        """S."""

    def add_force(self, force: Field, links: GaugeField, weight: float) -> None:
        """force += weight · F, where d/dε S(e^(εP)U) = ⟨P,F⟩ at ε = 0."""
