"""The vectors that span an operator's low modes block by block: how they are found, and how they follow the links."""

from collections.abc import Hashable, Iterator, Sequence
from math import log10, sqrt
from typing import NamedTuple

from pardyn.lattice.blocks import Coarse
from pardyn.lattice.field import Field
from pardyn.lattice.grid import checked_block
from pardyn.lattice.lattice import SINGLE, Columns
from pardyn.lattice.noise import Noise
from pardyn.solvers.flexible import Cycle, fgmres
from pardyn.solvers.multigrid.basis import Basis
from pardyn.solvers.multigrid.coarse import CoarseOperator, Couplings, Mass
from pardyn.solvers.reduced import Reduced

TOGETHER = 4  # vectors in one field


class Effort(NamedTuple):
    """Of one cycle: the fall of the coarse residual, the most iterations for that, and the steps of the smoother."""

    fall: float
    most: int
    steps: int


SOLVING, _IMPROVING = Effort(0.1, 48, 6), Effort(0.2, 20, 6)
_FIRST_STEPS, _PASSES = 12, 3
_FOLLOWING_STEPS = 2
_SLOWER = 1.25  # than the first solve, for one whose iterations count towards a new set-up
_WORTH_A_SET_UP = 4  # iterations, for each vector
_OMEGA = 1.15


def smooth(m: Reduced, x: Field, source: Field, steps: int) -> Field:
    """In place. A large twist would make full steps overshoot."""
    for _ in range(steps):
        m.relax(x, source, _OMEGA / (1 + m.twists[0] ** 2))
    return x


class Subspace:
    """So many `vectors` on blocks. If it `follows`, it takes new links to be near the last; else it begins anew."""

    def __init__(self, block: Sequence[int] | None, vectors: int, follows: bool) -> None:
        self.block, self._count, self.follows = block, vectors, follows
        self.forget()

    def forget(self) -> None:
        self._vectors, self._operators = list[Field](), dict[Mass, CoarseOperator]()
        self._couplings: Couplings | None = None
        self._digest: tuple[object, object] | None = None
        self._kappa = self._lightest = 0.0
        self._paces, self._wasted = dict[Hashable, float](), 0.0
        self.is_new = False

    def note(self, m: Reduced, cycle: Cycle) -> None:
        """It has gone stale once the iterations beyond those at the first pace would have paid for a new one."""
        if 0 < cycle.fall < 1:
            pace = self._paces.setdefault((m.kappa, m.twists), cycle.iterations / (digits := -log10(cycle.fall)))
            self._wasted += max(cycle.iterations - _SLOWER * pace * digits, 0.0)

    def is_for(self, m: Reduced) -> bool:
        return self._digest == (m.space, m.digest)

    def can_follow(self, m: Reduced) -> bool:
        is_stale = self._wasted > _WORTH_A_SET_UP * self._count
        return self.follows and not is_stale and self._digest is not None and self._digest[0] is m.space

    def prepare(self, m: Reduced) -> None:
        """Make it fit for this operator."""
        if not self.is_for(m := m.unshifted()):
            self._follow(m) if self.can_follow(m) else self._begin(m)
        for _ in range(_PASSES - 1 if m.kappa > self._lightest else 0):
            self._improve(m)

    def _begin(self, m: Reduced) -> None:
        """Smoothing leaves noise rich in low modes. Each inverse iteration with the coarse level makes it richer."""
        self.forget()
        space, noise = m.space.with_slices(Columns(TOGETHER)), Noise(0, 0).for_("multigrid")
        self._vectors = [noise.for_(str(k)).gaussian(space).rounded() for k in range(self._count // TOGETHER)]
        self._renew(m, _FIRST_STEPS)
        for _ in range(_PASSES):
            self._improve(m)
        self.is_new = True

    def _improve(self, m: Reduced) -> None:
        for k, vector in enumerate(self._vectors):
            self._vectors[k] = self.coarse_solution(m, vector, _IMPROVING)
        self._renew(m, _IMPROVING.steps)
        self._lightest = max(self._lightest, m.kappa)

    def _follow(self, m: Reduced) -> None:
        self.is_new = False
        self._renew(m, _FOLLOWING_STEPS)

    def _renew(self, m: Reduced, steps: int) -> None:
        """Smooth the vectors, and make the coarse operator from them."""
        lattice = m.space.lattice
        coarse = Coarse.of(lattice, checked_block(lattice.grid, self.block))
        zero = Field.zero(m.space.with_slices(Columns(TOGETHER)).in_precision(SINGLE))

        def halves() -> Iterator[tuple[Field, Field]]:
            for vector in self._vectors:
                size = sqrt(smooth(m, vector, zero, steps).norm2() / lattice.volume)
                vector.assign(vector, 1 / size if size else 0.0)
                yield vector, m.odd_part(vector)

        self._couplings, self._operators = None, {}  # first, so that their storage is used again
        self._couplings = m.couplings(Basis(coarse, self._count, halves()))
        self._digest, self._kappa = (m.space, m.digest), m.kappa

    def coarse_solution(self, m: Reduced, source: Field, effort: Effort) -> Field:
        """M⁻¹ is the even block of D⁻¹, which on the low modes is P(P†DP)⁻¹P†."""
        assert self._couplings
        # Near maximal twist the coarse spectrum is dense around ±iμ, and a quark of twice that twist serves better.
        even, odd = m.twists
        if (mass := Mass(m.kappa / self._kappa, even + odd, 2 * odd)) not in self._operators:
            self._operators[mass] = CoarseOperator(self._couplings, mass)
        operator, basis = self._operators[mass], self._couplings.basis
        whole, reduced = operator.reduced(basis.restricted(source))
        solution = fgmres(operator, reduced, effort.fall, effort.most).solution
        return basis.prolonged(operator.completed(solution, whole), source.space)
