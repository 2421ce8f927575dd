"""The kernel of the sign function: H = NB⁻¹ with N = (b + c)γ₅X and B = 2 + (b − c)X, for X = D_W − M5."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from math import sqrt
from typing import NamedTuple

from pardyn.dirac.diagonal import Diagonal
from pardyn.dirac.hopping import Hopping
from pardyn.dirac.schur import WilsonOperator
from pardyn.dirac.spin import gamma5
from pardyn.lattice.field import Field
from pardyn.lattice.noise import Noise
from pardyn.simd.algebra import ColourVector
from pardyn.solvers.cg import CG
from pardyn.solvers.eigen import Mode, lowest_modes
from pardyn.solvers.lanczos import Interval, lanczos
from pardyn.solvers.multishift import iterate_shifts

RANGE_ACCURACY = 0.02
_TIGHTEST = 1e-15
_TIGHTEST_IN_SINGLE = 1e-4


class Mobius(NamedTuple):
    """b = c is Wilson's kernel, and c = 0 Shamir's."""

    m5: float
    b: float
    c: float

    @property
    def bound(self) -> float:
        """Of |H| on any links: by von Neumann's inequality, its largest value for numbers with |X + M5 − 4| ≤ 4."""
        return max(abs((self.b + self.c) * x / (2 + (self.b - self.c) * x)) for x in (-self.m5, 8 - self.m5))


class MobiusOperator:
    """H on one gauge field, on all sites. Unless b = c, each product needs a solve with B, to a `tolerance`."""

    def __init__(self, hopping: Hopping, mobius: Mobius) -> None:
        self.hopping, self.space = hopping, hopping.lattice.space(ColourVector, 4)
        self._diagonal, self._sum, self._difference = 4 - mobius.m5, mobius.b + mobius.c, mobius.b - mobius.c
        self._bound = mobius.bound

    def _kappa(self, mass: float) -> float:
        """X + mass = (1 − κ · hopping term)/2κ."""
        return 0.5 / (self._diagonal + mass)

    def _normal(self, kappa: float, x: Field) -> tuple[Field, float]:
        mx, norm2 = self.hopping.added_with_norm(x, -kappa, x)
        return self.hopping.added_to(mx, -kappa, mx, dagger=True), norm2

    def numerator(self, x: Field) -> Field:
        return gamma5(self.hopping.added_to(x, -self._kappa(0), x), self._sum * self._diagonal)

    def denominator_adjoint(self, x: Field) -> Field:
        result = Field.combination([2 + self._difference * self._diagonal], [x])
        return self.hopping.added_to(result, -self._difference / 2, x, dagger=True) if self._difference else result

    def over_denominator(self, x: Field, tolerance: float) -> Field:
        """B⁻¹x. B is a multiple of a heavy Wilson operator."""
        if not self._difference:
            return Field.combination([0.5], [x])
        heavy = WilsonOperator(self._kappa(2 / self._difference), self.hopping, Diagonal())
        result = heavy.propagate(x, CG(max(tolerance, 10 * _TIGHTEST)), checked=False)
        result.assign(result, 1 / self._difference)
        return result

    def __call__(self, x: Field, tolerance: float) -> Field:
        return self.numerator(self.over_denominator(x, tolerance))

    def squared(self, x: Field, tolerance: float) -> Field:
        if self._difference:
            return self(self(x, tolerance), tolerance)
        result = self._normal(self._kappa(0), x)[0]
        result.assign(result, (self._sum * self._diagonal / 2) ** 2)
        return result

    def resolvents(self, x: Field, shifts: Sequence[float], tolerances: Sequence[float]) -> list[Field]:
        """y = B⁻¹(H² + d)⁻¹x = (N² + dB†B)⁻¹B†x for each shift d. With u² = (b + c)² + d(b − c)², that matrix is

            u² (X + m)†(X + m) + 4d(b + c)²/u²,      m = 2d(b − c)/u²

        For b = c all shifts share m = 0, and so one multishift solve.
        """
        poles = []
        for shift, tolerance in zip(shifts, tolerances, strict=True):
            u2 = self._sum**2 + shift * self._difference**2
            kappa = self._kappa(2 * shift * self._difference / u2)
            scale = u2 / (2 * kappa) ** 2
            poles.append(((kappa, scale), 4 * shift * self._sum**2 / u2 / scale, max(tolerance, _TIGHTEST)))
        source, results = self.denominator_adjoint(x), list[Field]()
        for (kappa, scale), group in groupby(poles, key=lambda pole: pole[0]):
            _, sigmas, limits = zip(*group, strict=True)
            solver = CG(min(limits), "mixed" if min(limits) >= _TIGHTEST_IN_SINGLE else "double")
            for y in iterate_shifts(solver, partial(self._normal, kappa), source, sigmas, limits).fields:
                y.assign(y, 1 / scale)
                results.append(y)
        return results

    def add_derivative(self, force: Field, left: Field, right: Field, weight: float) -> None:
        """force += the derivative of weight · Re (B left)† H (B right), by δH = 2(b + c) B⁻†γ₅ δX B⁻¹."""
        self.hopping.add_derivative(force, gamma5(left).halves(), right.halves(), -self._sum * weight)

    def range(self) -> Interval:
        """The least and the greatest |λ|, each to within `RANGE_ACCURACY`."""

        def product(x: Field) -> tuple[Field, float]:
            result = self.squared(x, 1e-8)
            return result, x.dot(result)

        start = Noise(seed=0, trajectory=0).for_("spectrum").gaussian(self.space)
        low, high = lanczos(product, start, 2 * RANGE_ACCURACY)
        return sqrt(max(low, 0.0)), sqrt(high)

    def lowest_modes(self, count: int, highest: float, tolerance: float) -> list[Mode]:
        """`highest` is the upper end of `range`."""
        h, squared = (partial(product, tolerance=tolerance / 10) for product in (self, self.squared))
        return lowest_modes(h, squared, self.space, count, min(self._bound, 1.1 * highest), tolerance)
