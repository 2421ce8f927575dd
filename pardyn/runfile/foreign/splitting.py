"""How the other code split each quark's determinant, as pardyn's keys and forces. None of this changes the physics."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from pardyn.runfile.foreign.determinants import Action, Operator, Quark, rounded


class Splitting(NamedTuple):
    """The Hasenbusch `keys`, the level of each force by its selector, and what could not be kept."""

    keys: dict[str, list[float]]
    levels: dict[str, int]
    note: str = ""


def splittings(quarks: Sequence[Quark], actions: Sequence[Action]) -> Iterator[Splitting]:
    pool = [action for action in actions if not action.poles]
    innermost = min((action.level for action in pool), default=0)
    # These go first, as a chain may pass through the regulator's second mass too.
    ratios = [_take(pool, quark.operator, [quark.partner]) if quark.partner else None for quark in quarks]
    for quark, ratio in zip(quarks, ratios, strict=True):
        own = list(quark.factors) or _chain(pool, quark.operator)
        found = _of_poles(quark) if quark.factors else _of_chain(quark.operator, own)
        if found is None or (quark.partner and not ratio):
            note = "is not split, as its ratios form no chain of heavier masses and then of larger twisted masses"
            yield Splitting({}, {"": min((action.level for action in own), default=innermost)}, note)
            continue
        if ratio:
            found.levels[":regulator"] = ratio.level
        if quark.operator.odd_block:
            found.levels[":det"] = min(action.level for action in [one for one in own if one.has_odd_sites] or own)
        yield found


def _take(pool: list[Action], operator: Operator, heavier: Sequence[Operator] | None = None) -> Action | None:
    for action in pool:
        if action.operator == operator and (heavier is None or action.heavier in heavier):
            pool.remove(action)
            return action
    return None


def _chain(pool: list[Action], lightest: Operator) -> list[Action]:
    """The ratios that lead from `lightest` to a determinant alone; nothing if they lead nowhere."""
    chain = list[Action]()
    operator: Operator | None = lightest
    while operator:
        if (action := _take(pool, operator)) is None:
            return []
        chain.append(action)
        operator = action.heavier
    return chain


def _of_chain(lightest: Operator, chain: Sequence[Action]) -> Splitting | None:
    kappas, twists, note = [lightest.kappa], [lightest.even], ""
    for heavier in (action.operator for action in chain[1:]):
        # Low modes feel the mean twist of the two parities, and pardyn's chain leaves that of the odd sites alone.
        twist = rounded(heavier.even + heavier.odd - lightest.odd)
        if heavier.kappa < kappas[-1] and len(twists) == 1:
            kappas.append(heavier.kappa)
        elif heavier.kappa == kappas[-1] and twist > twists[-1]:
            twists.append(twist)
        else:
            return None
        if twist != twists[-1]:
            note = "keeps its own twisted mass along hasenbusch_kappa"
        elif heavier.odd != lightest.odd:
            note = note or "has its Hasenbusch twists on the even sites alone, and so about twice as large"
    keys = {"hasenbusch_kappa": kappas[1:], "hasenbusch_twisted": twists[1:]}
    levels = {f":{number}": action.level for number, action in enumerate(chain)}
    return Splitting({key: values for key, values in keys.items() if values}, levels, note) if chain else None


def _of_poles(quark: Quark) -> Splitting:
    """pardyn counts from the smallest shift, and its last group has no end."""
    starts = [(one.poles.degree - 1 - one.poles.last, one.level) for one in reversed(quark.factors) if one.poles]
    groups = [next(same) for _, same in groupby(starts, key=lambda pair: pair[1])]
    if len(groups) == 1 or (quark.flavours == 2 and not quark.operator.split):  # the second needs no root
        return Splitting({}, {":0": min(level for _, level in groups)})
    stops = [*(start for start, _ in groups[1:]), ""]
    return Splitting({}, {f"[{start}:{stop}]": level for (start, level), stop in zip(groups, stops, strict=True)})
