"""Van der Vorst's stabilised bi-conjugate gradients, with reliable updates."""

from collections.abc import Callable, Iterator
from functools import partial
from math import inf, sqrt
from typing import Any

from pardyn.lattice.field import Field
from pardyn.lattice.kernel import Recording, kernel, uncounted
from pardyn.lattice.lattice import DOUBLE, SINGLE, Space
from pardyn.lattice.noise import Noise
from pardyn.lattice.site import Site
from pardyn.simd.algebra import ColourVector, inner
from pardyn.simd.values import Real
from pardyn.solvers.direct import Direct, Method, System, by_corrections
from pardyn.solvers.eigen import overlap, overlap_parts, plus_multiple
from pardyn.solvers.flexible import Cycle
from pardyn.solvers.reduced import Reduced
from pardyn.solvers.solver import solver

_RELIABLE_FALL = {SINGLE: 1e-3, DOUBLE: 1e-10}
_STALL = 50  # iterations without a new least residual, beyond half of those so far


@solver("bicgstab", hints={"bicg bcgstab": ""})
class BiCGStab(Direct):
    """For Wilson-type fermions it solves with M, where `CG` solves with M†M. Where it stalls, CG takes over."""

    def _methods(self, system: System) -> Iterator[Method]:
        yield by_bicgstab


def _shadow(space: Space) -> Field:
    """Noise, as the usual choice of the source itself breaks down at once for a point source."""
    with uncounted(space.lattice):
        (field := Field(space)).assign(Noise(0, 0).for_("shadow").gaussian(space.in_precision(DOUBLE)))
    return field


class _Iteration:
    """With the fixed vector w and ρ = w†r:

    α = ρ/w†Mp,  s = r − αMp,  ω = (Ms)†s/|Ms|²,  x ← x + αp + ωs,  r′ = s − ωMs,  p ← r′ + (ρ′α/ρω)(p − ωMp)
    """

    def __init__(self, system: System) -> None:
        space = system.source.space.in_precision(system.bits)
        self._r, self._p, self._scale, self._count = Field(space), Field(space), 0.0, 0
        self._w = space.lattice.keep((_shadow, space), partial(_shadow, space))
        # The sums of a recording travel side by side.
        self._mp, self._ms = Recording(self._with_p, system.m), Recording(self._with_s, system.m)
        self._rho = Recording(overlap_parts, self._w, self._r)
        self._most = system.solver.max_iterations

    def _with_p(self, m: Reduced) -> tuple[Any, ...]:
        return (mp := m.product(self._p)), overlap_parts(self._w, mp)

    def _with_s(self, m: Reduced) -> tuple[Any, ...]:
        ms, norm2 = m.with_norm(self._r)
        return ms, norm2, overlap_parts(ms, self._r)

    def __call__(self, residual: Field, scale: float, fall: float, goes_on: Callable[[float], bool]) -> Cycle:
        x, r, p = Field.zero(residual.space), self._r, self._p
        (mp, w_mp), (ms, ms_norm2, ms_s) = self._mp.result, self._ms.result
        advance = _advance.bind(x, r, p, ms, numbers=4).before(self._rho)
        r.assign(residual)
        p.assign(*((p, self._scale / scale) if self._scale else (r,)))
        self._scale, goal, begun = scale, max(fall, _RELIABLE_FALL[x.space.bits]), self._count
        rho, norm, least, last_gain = overlap(self._w, r), 1.0, 1.0, begun
        while goal < norm < inf and self._count < self._most and goes_on(least):
            self._count += 1
            try:
                self._mp.run()
                alpha = rho / _complex(w_mp)
                if (norm := sqrt(_subtract(r, mp, alpha.real, alpha.imag))) <= goal:
                    _subtract(x, p, -alpha.real, -alpha.imag)
                    self._scale = 0.0  # half a step leaves no direction to go on along
                    break
                self._ms.run()
                omega = _complex(ms_s) / ms_norm2.value
                norm = sqrt(advance(alpha.real, alpha.imag, omega.real, omega.imag))
                rho, previous = _complex(self._rho.result), rho
                beta = rho / previous * alpha / omega
            except (ZeroDivisionError, OverflowError):
                norm = inf
                break
            _turn(p, r, mp, beta.real, beta.imag, omega.real, omega.imag)
            least, last_gain = (norm, self._count) if norm < least else (least, last_gain)
            if self._count - last_gain > _STALL + last_gain // 2:
                norm = inf
        return Cycle(x, norm if norm < inf else inf, self._count - begun)


def _complex(cells: Any) -> complex:
    return complex(cells[0].value, cells[1].value)


by_bicgstab: Method = partial(by_corrections, _Iteration)
Spinor = Site[ColourVector]


@kernel
def _subtract(y: Spinor, x: Spinor, re: Real, im: Real) -> Real:
    y.assign(values := [plus_multiple(old, change, -re, -im) for old, change in zip(y, x, strict=True)])
    return inner(values, values)


@kernel
def _advance(x: Spinor, r: Spinor, p: Spinor, ms: Spinor, a_re: Real, a_im: Real, w_re: Real, w_im: Real) -> Real:
    values = []
    for spin, s in enumerate(r):
        x[spin] = plus_multiple(plus_multiple(x[spin], p[spin], a_re, a_im), s, w_re, w_im)
        r[spin] = value = plus_multiple(s, ms[spin], -w_re, -w_im)
        values.append(inner([value], [value]))
    return sum(values[1:], values[0])


@kernel
def _turn(p: Spinor, r: Spinor, mp: Spinor, b_re: Real, b_im: Real, w_re: Real, w_im: Real) -> None:
    p.assign(
        plus_multiple(r[spin], plus_multiple(old, mp[spin], -w_re, -w_im), b_re, b_im) for spin, old in enumerate(p)
    )
