"""The residuals and coefficients of CG on A, with no solution of its own: what the shifts of a solve share."""

from typing import Any, Self

from pardyn.lattice.field import Field
from pardyn.lattice.kernel import Recording, kernel
from pardyn.lattice.site import Site
from pardyn.simd.algebra import inner
from pardyn.simd.values import Real
from pardyn.solvers.cg import positive, update_residual
from pardyn.solvers.solver import PositiveOperator

BATCH = 4  # the shifted vectors are bound by memory traffic, so they catch up with this many iterations in one pass


class Residuals:
    """A `ring` of the latest, in units of `unit` and in the precision of `bits`. The last has the squared norm `rr`.

    α = r†r/p†Ap,  r′ = r − αAp,  β = r′†r′/r†r,  p ← r′ + βp
    """

    def __init__(
        self, operator: PositiveOperator, r: Field, unit: float, bits: int, before: Self | None = None
    ) -> None:
        """They go on from where those `before` have got to, or else begin."""
        self.ring = [Field.zero(r.space.in_precision(bits)) for _ in range(BATCH)]
        self.ring[-1].assign(r, 1 / unit)
        self.rr = self.ring[-1].norm2()
        self._direction = Field(self.ring[-1].space)
        self._direction.assign(before._direction if before else r, 1 / unit)
        self._prepare(operator, before)

    def _prepare(self, operator: PositiveOperator, before: Self | None) -> None:
        self._product = Recording(operator, self._direction)
        ap, self._pap = self._product.result
        self._updates = [update_residual.bind(r, self.ring[j - 1], ap, numbers=1) for j, r in enumerate(self.ring)]
        self._turns = [_update_direction.bind(self._direction, r, numbers=1) for r in self.ring]

    def step(self, j: int) -> tuple[float, float]:
        """α and β of the iteration that fills place j of the ring."""
        self._product.run()
        alpha = self.rr / positive(self._pap.value)
        self.rr, previous = self._updates[j](-alpha), self.rr
        self._turns[j](self.rr / previous)
        return alpha, self.rr / previous


class PipelinedResiduals(Residuals):
    """By Chronopoulos and Gear's recurrences (1989), in which A acts on r and so need not wait for a sum:

    1/α = r†Ar/r†r − β/α_old,  s ← Ar + βs,  r′ = r − αs

    The direction that it keeps is s = Ap.
    """

    _beta: float = 0.0
    _over_alpha: float = 0.0

    def _prepare(self, operator: PositiveOperator, before: Self | None) -> None:
        if before:
            self._beta, self._over_alpha = before._beta, before._over_alpha
        product = Recording(operator, r := self.ring[-1].copy())
        ar, self._rar = product.result
        product.run()
        self._steps = [_advance.bind(kept, r, self._direction, ar, numbers=2).before(product) for kept in self.ring]

    def step(self, j: int) -> tuple[float, float]:
        self._over_alpha = positive(self._rar.value / self.rr - self._beta * self._over_alpha)
        self.rr, previous = self._steps[j](1 / self._over_alpha, self._beta), self.rr
        self._beta = self.rr / previous
        return 1 / self._over_alpha, self._beta


@kernel
def _update_direction(p: Site[Any], r: Site[Any], beta: Real) -> None:
    p.assign(direction.fma(beta, residual) for direction, residual in zip(p, r, strict=True))


@kernel
def _advance(kept: Site[Any], r: Site[Any], s: Site[Any], ar: Site[Any], alpha: Real, beta: Real) -> Real:
    values = []
    for index, product in enumerate(ar):
        s[index] = change = s[index].fma(beta, product)
        kept[index] = r[index] = value = change.fma(-alpha, r[index])
        values.append(value)
    return inner(values, values)
