"""The tadpole-improved one-loop Symanzik action, as MILC has it for HISQ quarks. Its force is derived."""

from itertools import combinations, permutations, product
from math import inf, log
from typing import Annotated, Any

from pardyn._display import from_attributes
from pardyn._errors import InputError, plain, require_between
from pardyn.actions.term import Term, gauge_action
from pardyn.formulas.action import evaluated
from pardyn.gauge.boundary import needs_periodic
from pardyn.gauge.lines import wilson_line
from pardyn.gauge.links import GaugeField
from pardyn.parts.keys import Key

# The first half of each loop. The second takes the same steps backwards, in the same order.
_PLAQUETTES = [a + b for a, b in combinations("xyzt", 2)]
_RECTANGLES = [a + a + b for a, b in permutations("xyzt", 2)]
_PARALLELOGRAMS = [a + b + c for a, *two in combinations("xyzt", 3) for b, c in product(*(d + d.upper() for d in two))]

_LEAST_U0 = 1e-50  # the squared force, which grows as 1/u₀⁴, has to stay finite
_U0 = Annotated[
    float, Key("the tadpole factor u₀, a fourth root of the plaquette", above=0, at_most=1, known_as="tadpole")
]
_Flavours = Annotated[
    float | None,
    Key(
        "the n_f of the coefficients", at_least=0, default="all `flavours` of the run, as in MILC", counts_flavours=True
    ),
]
_HINTS = {"oneloop symanzik1loop 1loopsymanzik symanzik1loophisq oneloopluscherweisz tadpoleimproved milc": ""}


@gauge_action("one-loop-symanzik", hints=_HINTS)
class OneLoopSymanzik(Term):
    """S = β [Σ_plaquettes + c_R Σ_rectangles + c_P Σ_parallelograms] (1 − Re tr/3), with β = 10/g² and

    c_R = −[1 − (0.6264 − 1.1746 n_f) ln u₀]/(20u₀²),   c_P = (0.0433 − 0.0156 n_f) ln u₀/u₀²
    """

    name = "gauge"

    def __init__(
        self, beta: Annotated[float, Key("10/g²", at_least=0)], u0: _U0, loop_flavours: _Flavours = None
    ) -> None:
        self.beta, self.u0 = require_between("beta", beta, -inf), plain(u0)
        if not 0 < self.u0 <= 1:
            raise InputError(f"u0: {u0} is out of range. Use the fourth root of the plaquette: above 0, and at most 1.")
        if self.u0 < _LEAST_U0:
            raise InputError(f"u0: {u0} is too small to divide by. Use the fourth root of the plaquette, such as 0.86.")
        if loop_flavours is None or not 0 <= loop_flavours < inf:
            raise InputError(f"loop_flavours: {loop_flavours} is out of range. Use the number of flavours, such as 4.")
        self.loop_flavours, logarithm, square = plain(loop_flavours), log(self.u0), self.u0**2
        self.c_rectangle = -(1 - (0.6264 - 1.1746 * self.loop_flavours) * logarithm) / (20 * square)
        self.c_parallelogram = (0.0433 - 0.0156 * self.loop_flavours) * logarithm / square

    def __repr__(self) -> str:
        return from_attributes(self)

    def check_time_boundary(self, is_open: bool) -> None:
        if is_open:
            raise needs_periodic("the one-loop Symanzik action")

    def _formula(self, links: Any) -> Any:
        kinds = (1.0, _PLAQUETTES), (self.c_rectangle, _RECTANGLES), (self.c_parallelogram, _PARALLELOGRAMS)
        deficits: Any = sum(
            c * sum(1 - wilson_line(links, half + half.swapcase()) for half in halves) for c, halves in kinds
        )
        return self.beta / 3 * deficits.trace().sum().real

    def value(self, links: GaugeField) -> float:
        self.check_time_boundary(links.lattice.is_open)
        value: float = evaluated(self._formula, links)
        return value
