"""Gauge actions of plaquettes and rectangles."""

from collections.abc import Mapping
from math import inf
from typing import Annotated

from pardyn._display import as_call
from pardyn._errors import InputError, require_between
from pardyn.actions.term import Term, gauge_action
from pardyn.gauge.boundary import needs_open
from pardyn.gauge.links import GaugeField
from pardyn.gauge.loops import PLAQUETTE, RECTANGLE, add_loop_force
from pardyn.lattice.field import Field
from pardyn.parts.keys import Key

C1 = {"wilson": 0.0, "symanzik": -1 / 12, "iwasaki": -0.331, "dbw2": -1.4067}


_SYMANZIK = "luscherweisz lüscherweisz luescherweisz lw tlsym tlsymanzik treelevel treelevelsymanzik"
_RECTANGLES = {
    "rg rgimproved": 'action = "iwasaki" or "dbw2"',
    "rectangle rect plaqrect improved user": "the rectangle coefficient as c1, in place of action",
}
_C1 = Key(
    "the [rectangle coefficient](conventions.md#gauge-action), in place of `action`",
    below=0.125,
    default="that of `action`",
    instead_of="action",
)


@gauge_action("dbw2")
@gauge_action("iwasaki", hints=_RECTANGLES)
@gauge_action("symanzik", hints={_SYMANZIK: 'action = "symanzik", the tree-level action'})
@gauge_action("wilson", hints={"plaquette plaq wilsonplaquette standard": ""})
class GaugeAction(Term):
    """S = β [(1 − 8c₁) Σ_plaquettes (1 − Re tr/3) + c₁ Σ_rectangles (1 − Re tr/3)].

    `action` names c₁: "wilson" (the default), "symanzik", "iwasaki" or "dbw2". Or give `c1` itself.
    The loops within an open boundary have the weight `cg`/2.
    """

    name = "gauge"

    def __init__(
        self,
        beta: Annotated[float, Key("the coupling β", at_least=0)],
        action: str | None = None,
        *,
        c1: Annotated[float | None, _C1] = None,
        cg: Annotated[
            float, Key("c_G, the weight of loops within [open boundaries](open-boundaries.md)", above=0)
        ] = 1.0,
    ) -> None:
        if action is not None and action not in C1:
            raise InputError(f"action: {action!r} is unknown. Use one of: {', '.join(C1)}.")
        if action is not None and c1 not in (None, C1[action]):
            raise InputError(f"c1: the {action} action has c1 = {C1[action]}, not {c1}. Give action or c1, not both.")
        self.beta = require_between("beta", beta, -inf)
        self.c1 = C1[action or "wilson"] if c1 is None else require_between("c1", c1, -inf)
        self.cg = require_between("cg", cg, 0)
        self._loops = [(PLAQUETTE, self.beta * (1 - 8 * self.c1))]
        self._loops += [(RECTANGLE, self.beta * self.c1)] if self.c1 else []

    def __repr__(self) -> str:
        action = next((name for name, c1 in C1.items() if c1 == self.c1), None)
        return (
            as_call(self, self.beta, action, cg=self.cg) if action else as_call(self, self.beta, c1=self.c1, cg=self.cg)
        )

    def resolved_keys(self) -> Mapping[str, object]:
        return {"c1": self.c1, "cg": None if self.cg == 1 else self.cg}

    def physical_keys(self) -> Mapping[str, object]:
        return {"beta": self.beta, "c1": self.c1} | ({} if self.cg == 1 else {"cg": self.cg})

    def check_time_boundary(self, is_open: bool) -> None:
        if self.cg != 1 and not is_open:
            raise needs_open("cg")

    def value(self, links: GaugeField) -> float:
        self.check_time_boundary(links.lattice.is_open)
        return sum(coupling * loop.deficit(links, self.cg) for loop, coupling in self._loops)

    def add_force(self, force: Field, links: GaugeField, weight: float) -> None:
        plaquette, *rectangle = (weight * coupling for _, coupling in self._loops)
        add_loop_force(force, links, plaquette, rectangle[0] if rectangle else None, along=self.cg / 2)
