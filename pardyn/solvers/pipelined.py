"""CG whose global sums travel while the operator is applied."""

from collections.abc import Callable
from typing import Any

from pardyn.lattice.field import Field
from pardyn.lattice.kernel import Recording, kernel
from pardyn.lattice.lattice import Space
from pardyn.lattice.site import Site
from pardyn.simd.algebra import inner
from pardyn.simd.values import Real
from pardyn.solvers.cg import CG, Iteration, finite, positive
from pardyn.solvers.solver import PositiveOperator, solver

_REFRESH = 64  # iterations after which s is computed afresh, as its rounding errors would delay convergence


class _Pipelined(Iteration):
    """A acts on r, which needs no sum, and s = Ap follows by a recurrence:

    β = r†r/(r†r)_old,  p†s ← r†Ar + 2β r†s + β² p†s,  α = r†r/p†s,  p ← r + βp,  s ← Ar + βs,  x ← x + αp,  r ← r − αs

    The shorter formula of `PipelinedResiduals` needs conjugate directions, which a reliable update spoils.
    """

    def _prepare(self, operator: PositiveOperator) -> None:
        self._operator, self._s = operator, Field.zero(self.r.space)
        product = Recording(lambda: (self.r.dot(self._s), *operator(self.r)))
        self._rs, self._ar, self._rar = product.result
        self._next = _advance.bind(self.x, self.r, self.p, self._s, self._ar, numbers=3).before(product)

    def start(self) -> None:
        """The first step has p, and so a product of its own. That clears the rounding errors that s has gathered."""
        super().start()
        ap, self._ps = self._operator(self.p)
        self._ar.assign(ap)

    def iterate(self, goal: float, most: float, goes_on: Callable[[float], bool]) -> tuple[float, int]:
        rr, ps, beta, count = self._rr, positive(self._ps), 0.0, 0
        while rr > goal and count < most and ps > 0:
            rr, previous = finite(self._next(rr / ps, beta, float(count > 0))), rr
            beta, count = rr / previous, count + 1
            if not count % _REFRESH:
                self._s.assign(self._operator(self.p)[0])
            ps = finite(self._rar.value + beta * (2 * self._rs.value + beta * ps))
        self.p.assign(self.p, beta)
        self.p.add(self.r)
        return rr, count


@solver("pipelined-cg", hints={"pipelined pipecg pipelinedcg": ""})
class PipelinedCG(CG):
    """`CG` for jobs that wait for the network. Multishift solves with it are pipelined too."""

    _IS_PIPELINED = True

    def _iteration(self, operator: PositiveOperator, space: Space) -> Iteration:
        return _Pipelined(operator, space)


@kernel
def _advance(
    x: Site[Any], r: Site[Any], p: Site[Any], s: Site[Any], ar: Site[Any], alpha: Real, beta: Real, turns: Real
) -> Real:
    """Unless it `turns`, p is up to date already."""
    values = []
    for index, residual in enumerate(r):
        p[index] = direction = (turns < 0.5).choose(p[index], p[index].fma(beta, residual))
        s[index] = change = s[index].fma(beta, ar[index])
        x[index] = direction.fma(alpha, x[index])
        r[index] = value = change.fma(-alpha, residual)
        values.append(value)
    return inner(values, values)
