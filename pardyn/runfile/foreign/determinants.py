"""The physics of a list of pseudofermion actions, found by multiplying out their determinants.

Every determinant is that of an even-odd operator, times that of its block on the odd sites. What is left after
cancelling must be whole flavours, or one of the forms of the regulator.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from math import isclose, sqrt
from typing import NamedTuple, Self

from pardyn._errors import InputError

_ROOT_TWO = 1e-3  # how near a typed mass must be to √2 μ


def rounded(value: float) -> float:
    """Without the last digits, which a conversion of units leaves."""
    return float(f"{value:.14g}") + 0.0


class Operator(NamedTuple):
    """An even-odd Wilson operator. The twists on `odd` and `even` sites, and the `split`, are in the units of m."""

    kappa: float
    csw: float = 0.0
    is_exponential: bool = False
    odd: float = 0.0
    even: float = 0.0
    split: float = 0.0

    def twisted(self, odd: float, even: float, split: float = 0.0) -> Self:
        """A doublet's determinant does not change if both twists change sign, or if the split does."""
        sign = -1 if (odd or even) < 0 else 1
        return self._replace(odd=rounded(sign * odd), even=rounded(sign * even), split=rounded(abs(split)))

    @property
    def odd_block(self) -> Self | None:
        """None if its determinant is a constant, as that of the exponential of a traceless matrix is."""
        is_constant = not self.csw or (self.is_exponential and not self.odd)
        return None if is_constant else self._replace(even=0.0)

    def __str__(self) -> str:
        twist = f"twisted mass {self.even:.9g}"
        if self.even != self.odd:
            twist += f" on the even sites and {self.odd:.9g} on the odd ones"
        return f"kappa {self.kappa:.9g}, csw {self.csw:.9g}" + f", {twist}" * bool(self.even or self.odd)


class Poles(NamedTuple):
    """From `first` to `last` of the `degree` poles of a `function`, counted from the largest shift."""

    function: Hashable
    degree: int
    first: int
    last: int


@dataclass(frozen=True, eq=False)
class Action:
    """det(operator)^flavours, over the same of a `heavier` one; or with `poles`, that share of it.

    It `has_odd_sites` if it includes their determinants. Its `level` counts from the innermost.
    """

    label: str
    level: int
    operator: Operator
    heavier: Operator | None = None
    has_odd_sites: bool = False
    poles: Poles | None = None
    flavours: int = 2

    def powers(self) -> Iterator[tuple[Operator, int]]:
        yield self.operator, self.flavours
        if self.heavier:
            yield self.heavier, -self.flavours


class Quark(NamedTuple):
    """One [[fermion]]. The product form of the regulator divides by its `partner`; a root has its `factors`."""

    operator: Operator
    flavours: int = 2
    partner: Operator | None = None
    factors: Sequence[Action] = ()

    def powers(self) -> Iterator[tuple[Operator, int]]:
        yield self.operator, self.flavours * (2 if self.partner else 1)
        if self.partner:
            yield self.partner, -self.flavours


def _labels(actions: Sequence[Action]) -> str:
    return " and ".join(action.label for action in actions[:4]) + " and others" * (len(actions) > 4)


def _with(operator: Operator, actions: Sequence[Action]) -> str:
    return _labels([action for action in actions if operator in (action.operator, action.heavier)])


def _doublets(actions: Sequence[Action]) -> Iterator[Quark]:
    net = Counter[Operator]()
    for action in actions:
        for operator, flavours in action.powers():
            net[operator] += flavours // 2
    for partner in list((-net).elements()):
        regulated = next((one for one in net if net[one] >= 2 and _is_partner(one, partner)), None)
        if regulated is None:
            raise InputError(
                f"{_with(partner, actions)}: the determinant with {partner} is left in the denominator, and pardyn "
                "samples no such ratio. If it belongs to a Hasenbusch chain, check that the masses of the chain meet."
            )
        net[regulated] -= 2
        yield Quark(regulated, partner=partner)
    for operator in net.elements():
        if operator.odd not in (0, operator.even):
            raise InputError(
                f"{_with(operator, actions)}: the determinant with {operator} is left over, and is that of no quark. "
                "Check that the Hasenbusch chain ends with no shift."
            )
        yield Quark(operator)


def _is_partner(operator: Operator, partner: Operator) -> bool:
    """Whether the two are X + μ² and X + 2μ² of one X."""
    same_sites = (operator.odd, partner.odd) in ((0, 0), (operator.even, partner.even))
    same_mass = operator.twisted(0, 0) == partner.twisted(0, 0)
    return same_sites and same_mass and isclose(partner.even, sqrt(2) * operator.even, rel_tol=_ROOT_TWO)


def _roots(actions: Sequence[Action]) -> Iterator[Quark]:
    """One for each time that the factors cover all poles of their function."""
    functions = defaultdict[Hashable, list[tuple[Action, Poles]]](list)
    for action in actions:
        if poles := action.poles:
            if not poles.first <= poles.last < poles.degree:
                raise InputError(
                    f"{action.label}: poles {poles.first} to {poles.last} are not among the {poles.degree} of its "
                    "rational function, which count from 0. Check them and the degree."
                )
            functions[action.operator, action.flavours, poles.function, poles.degree].append((action, poles))
    for pool in functions.values():
        (one, function), labels = pool[0], _labels([action for action, _ in pool])
        while pool:
            factors, reached = list[Action](), 0
            while reached < function.degree:
                if (found := next((pair for pair in pool if pair[1].first == reached), None)) is None:
                    raise InputError(
                        f"{labels}: no factor of the rational function begins at pole {reached}, so its factors make "
                        f"no whole flavour. They must share their parameters, and hold each of the {function.degree} "
                        "poles once."
                    )
                pool.remove(found)
                factors.append(found[0])
                reached = found[1].last + 1
            yield Quark(one.operator, one.flavours, factors=factors)


def _check_odd_sites(actions: Sequence[Action], quarks: Sequence[Quark], cure: str) -> None:
    held, needed = Counter[Operator | None](), Counter[Operator | None]()
    for counter, owners in ((held, [action for action in actions if action.has_odd_sites]), (needed, quarks)):
        for operator, flavours in (pair for owner in owners for pair in owner.powers()):
            counter[operator.odd_block] += flavours
    for block in (block for block in [*held, *needed] if block and held[block] != needed[block]):
        own = [action for action in actions if any(one.odd_block == block for one, _ in action.powers())]
        raise InputError(
            f"{_labels(own)}: the clover determinant on the odd sites is there for {held[block]} flavour(s), but the "
            f"rest of the determinant for {needed[block]}, so this is not the weight of whole quarks. {cure}."
        )


def multiply(actions: Sequence[Action], cure_for_odd_sites: str) -> list[Quark]:
    """The doublets and then the roots, each from light to heavy."""
    quarks = [*_doublets([action for action in actions if not action.poles]), *_roots(actions)]
    _check_odd_sites(actions, quarks, cure_for_odd_sites)
    return sorted(quarks, key=lambda one: (bool(one.factors), -one.operator.kappa, one.operator.even))
