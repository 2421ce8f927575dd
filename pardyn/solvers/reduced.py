"""What the solvers for light quarks ask of an operator, beyond its products."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import TYPE_CHECKING

from pardyn.lattice.field import Field
from pardyn.lattice.lattice import Space

if TYPE_CHECKING:
    from pardyn.solvers.multigrid.basis import Basis
    from pardyn.solvers.multigrid.coarse import Couplings


class Reduced(ABC):
    """The Schur complement M, on the even sites, of D = 1 + κ·(nearest neighbours and the site itself) + iγ₅μ.

    Without the twist μ, D is γ₅-Hermitian. `twists` are μ on the even and on the odd sites.
    """

    space: Space
    kappa: float

    @property
    @abstractmethod
    def twists(self) -> tuple[float, float]: ...

    @property
    @abstractmethod
    def digest(self) -> Hashable:
        """Tells it from all operators that differ in more than κ and μ."""

    @abstractmethod
    def product(self, x: Field, /) -> Field:
        """Mx."""

    @abstractmethod
    def with_norm(self, x: Field, /) -> tuple[Field, float]: ...

    @abstractmethod
    def adjoint(self, x: Field, /) -> Field: ...

    @abstractmethod
    def normal(self, x: Field, /) -> tuple[Field, float]: ...

    @abstractmethod
    def flipped(self, x: Field) -> Field:
        """γ₅x."""

    @abstractmethod
    def mirrored(self) -> "Reduced":
        """γ₅M†γ₅."""

    @abstractmethod
    def unshifted(self) -> "Reduced":
        """With the twist of the odd sites on the even ones too: the lightest that a chain of twists can begin with."""

    @abstractmethod
    def relax(self, x: Field, source: Field, omega: float) -> None:
        """A step of over-relaxation for Mx = source, in place. It damps all but the low modes of the error."""

    @abstractmethod
    def odd_part(self, even: Field) -> Field:
        """That with which Dψ is zero on the odd sites."""

    @abstractmethod
    def couplings(self, basis: "Basis") -> "Couplings":
        """P†(D − 1)P without the twist."""
