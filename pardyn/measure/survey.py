"""Several observables of several fermions on one configuration. What they have in common is computed once."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

from pardyn.dirac.fermion import Fermion
from pardyn.gauge.links import GaugeField
from pardyn.gauge.standing import standing
from pardyn.lattice.world import world
from pardyn.measure.observable import (
    Contraction,
    Entries,
    Measured,
    Observable,
    Subject,
    as_measured,
    recorded_name,
    shape_of,
)
from pardyn.measure.pion import ORIGIN, point_sources
from pardyn.parts.registry import Part
from pardyn.solvers.solver import Solver

T = TypeVar("T")
_COLUMNS = 12  # of a propagator
Measurement = dict[str, Measured]


class Valent(NamedTuple):
    name: str
    fermion: Fermion
    solver: Solver
    flavours: float = 2.0


class Wanted:
    """An observable, with the values of its keys."""

    def __init__(self, part: Part[Observable], keys: Mapping[str, object]) -> None:
        self.part, self.observable, self.keys = part, part.thing, keys
        self._shapes: dict[str, str] = {}

    def own_links(self, links: GaugeField) -> GaugeField:
        """A plug-in gets a copy, so that it cannot change the chain."""
        return links if self.part.is_own else links.copy()

    def entries(self, value: object, fermion: str = "") -> Measurement:
        """What a plug-in returns must be the same on all ranks, and of one shape on all configurations."""
        if self.part.is_own:
            return value if isinstance(value, Entries) else {recorded_name(self.part.name): value}  # type: ignore[dict-item]
        shape = shape_of(measured := same_on_all_ranks(self.part, partial(as_measured, value)))
        if (first := self._shapes.setdefault(fermion, shape)) != shape:
            raise self.part.error(f"returned {first}, and now {shape}. Return one shape on every configuration")
        return {recorded_name(self.part.name): measured}


def same_on_all_ranks(part: Part[Any], result: Callable[[], T]) -> T:
    """A plug-in's `result()`, whose `ValueError` says what is wrong. A rank's own share would pass for a mean."""

    def checked() -> T:
        try:
            return result()
        except ValueError as error:
            raise part.error(str(error)) from None

    first, *others = world().gather_all(world().on_all(checked))
    if any(other != first for other in others):
        raise part.error("returns another result on each rank. Sum over the lattice with fields or kernels, not arrays")
    return first


@dataclass(frozen=True)
class Survey:
    fermions: Sequence[Valent]
    wanted: Sequence[Wanted]
    source: Sequence[int] = ORIGIN

    @property
    def uses_source(self) -> bool:
        return bool(self.fermions) and any(one.observable.uses_source for one in self.wanted)

    def __call__(self, links: GaugeField) -> Measurement:
        found, by_name = Measurement(), dict[str, Measured]()
        for one in self.wanted:
            if not one.observable.is_of_fermions:
                found |= one.entries(one.observable.function(one.own_links(links), **one.keys))
        with standing(links):
            for relatives in _grouped(self.fermions, lambda *pair: _are_kin(*pair) or _share_modes(*pair)):
                by_name |= self._of_relatives(links, relatives)
        return found | {"fermions": {name: by_name[name] for name, *_ in self.fermions}}

    def _of_relatives(self, links: GaugeField, relatives: Sequence[Valent]) -> dict[str, Measured]:
        """They have one solver, and so share what it learns. That ends here: no result depends on earlier links."""
        solver, found = relatives[0].solver._apart(), dict[str, Measured]()
        for members in _grouped(relatives, _are_kin):
            found |= _Visit(links, members, self.source, solver).results(self.wanted)
        return found


def _grouped(fermions: Sequence[Valent], belong_together: Callable[[Valent, Valent], bool]) -> list[list[Valent]]:
    groups: list[list[Valent]] = []
    for one in fermions:
        if group := next((group for group in groups if belong_together(group[0], one)), None):
            group.append(one)
        else:
            groups.append([one])
    return groups


def _share_modes(one: Valent, other: Valent) -> bool:
    return one.fermion.shares_modes_with(other.fermion) and repr(one.solver) == repr(other.solver)


def _are_kin(one: Valent, other: Valent) -> bool:
    regulator = one.fermion.regulator
    return regulator is not None and regulator == other.fermion.regulator and type(one.solver) is type(other.solver)


class _Visit:
    """Of fermions that differ in nothing but their mass. The cost of what they share is listed for each."""

    def __init__(self, links: GaugeField, members: Sequence[Valent], source: Sequence[int], solver: Solver) -> None:
        self._links, self._members, self._source, self._solver = links, members, source, solver
        self._costs, self._charged = defaultdict[str, dict[str, float]](dict), 0.0
        self._head = members[0].fermion.regulator or members[0].fermion
        self._family = cache(lambda: self._charge("kernel", members, partial(self._head.family_on, links)))

    def _charge(self, purpose: str, members: Sequence[Valent], task: Callable[[], T]) -> T:
        """`task()`, whose applications count for `purpose` unless a task inside it has claimed them."""
        before, value = self._links.lattice.applications - self._charged, task()
        self._charged += (cost := self._links.lattice.applications - self._charged - before)
        for member in members if cost or purpose == "kernel" else ():
            self._costs[member.name][purpose] = cost
        return value

    def _of(self, one: Wanted, fermion: Fermion, members: Sequence[Valent]) -> object:
        subject = Subject(
            one.own_links(self._links), fermion, self._solver, self._family, members[0].name, self._source
        )
        return self._charge(one.part.name, members, partial(one.observable.of, subject, one.keys))

    def results(self, wanted: Sequence[Wanted]) -> dict[str, Measurement]:
        found, shared = {member.name: Measurement() for member in self._members}, Measurement()
        waiting = defaultdict[str, list[tuple[Wanted, Contraction]]](list)
        if any(one.observable.uses_source for one in wanted):  # its columns come last, but share any set-up
            self._solver._expect(_COLUMNS)
        for one in (one for one in wanted if one.observable.applies_to(self._head, self._members[0].flavours)):
            if one.observable.massless:
                shared |= one.entries(self._of(one, self._head, self._members))
            for member in () if one.observable.massless else self._members:
                if isinstance(value := self._of(one, member.fermion, [member]), Contraction):
                    waiting[member.name].append((one, value))
                else:
                    found[member.name] |= one.entries(value, member.name)
        for group in self._groups() if waiting else ():
            self._charge("pion", group, partial(self._contract, group, waiting))
        for name, contractions in waiting.items():
            solved = (one.entries(contraction.result(), name) for one, contraction in contractions)
            found[name] = {key: value for entries in solved for key, value in entries.items()} | found[name]
        if self._family.cache_info().currsize:
            shared = {**self._family().summary(), **shared}
        costs = {name: {"applications": self._costs[name]} if self._head.regulator else {} for name in found}
        return {name: found[name] | shared | costs[name] for name in found}

    def _groups(self) -> Iterator[Sequence[Valent]]:
        return iter([self._members] if self._family().shares_solves else [[member] for member in self._members])

    def _contract(self, group: Sequence[Valent], waiting: Mapping[str, list[tuple[Wanted, Contraction]]]) -> None:
        space, solve = self._family().solver_for([member.fermion.mass for member in group], self._solver)
        for solutions in solve(point_sources(space, self._source)):
            for member, solved in zip(group, solutions, strict=True):
                for _, contraction in waiting[member.name]:
                    contraction.add(solved)
