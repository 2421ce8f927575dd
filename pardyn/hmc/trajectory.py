"""What an update reports, and the bookkeeping behind it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pardyn.actions.quarks import Part
from pardyn.actions.rational import Rational
from pardyn.actions.term import Tally, Term
from pardyn.gauge.links import GaugeField
from pardyn.lattice.field import Field

T = TypeVar("T")


@dataclass(frozen=True)
class Trajectory:
    """What became of one update. It is `forced` if it failed the accept/reject test and was kept as warm-up.

    `forces`, `spectra` and `costs` are rows of the files forces.csv, spectra.csv and costs.csv.
    """

    accepted: bool
    delta_h: float
    forced: bool
    iterations: int
    forces: list[dict[str, Any]] = field(default_factory=list, repr=False)
    spectra: list[dict[str, Any]] = field(default_factory=list, repr=False)
    costs: list[dict[str, Any]] = field(default_factory=list, repr=False)


class Ledger:
    """Applies the forces of one trajectory, and keeps their norms and costs."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._terms, self._tallies = terms, defaultdict[str, Tally](Tally)
        self._iterations_before = sum(term.iterations for term in terms)
        self._applications = defaultdict[str, float](float)

    def charge(self, term: Term, task: Callable[..., T], links: GaugeField, *arguments: object) -> T:
        """`task(links, ...)`, whose applications of Dirac operators count for `term`."""
        before, result = links.lattice.applications, task(links, *arguments)
        self._applications[term.name] += links.lattice.applications - before
        return result

    def add_force(self, part: Part, force: Field, links: GaugeField, weight: float) -> None:
        term, tally = part.term, self._tallies[part.name]
        before = term.iterations
        self.charge(term, lambda _: tally.add(force, weight, lambda to, by: part.add_force(to, links, by)), links)
        tally.iterations += term.iterations - before

    @property
    def iterations(self) -> int:
        return sum(term.iterations for term in self._terms) - self._iterations_before

    def costs(self) -> list[dict[str, Any]]:
        return [{"term": name, "applications": count} for name, count in self._applications.items() if count]

    def rows(self) -> list[dict[str, Any]]:
        rows = [{"force": name, "pole": None, **vars(tally)} for name, tally in self._tallies.items()]
        for term in self._terms:
            if isinstance(term, Rational):
                rows += [
                    {"force": term.name, "pole": k, **vars(tally)} for k, tally in sorted(term.pole_tallies.items())
                ]
        return rows
