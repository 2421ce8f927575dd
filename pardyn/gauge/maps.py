"""Link maps V = f(U), which compose, and the forces that are pulled back through them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache, partial, reduce
from typing import Any, ClassVar

from pardyn._errors import InputError
from pardyn.expressions.checks import described, require_type
from pardyn.formulas.errors import naming_lines
from pardyn.formulas.fields import TracedLinks, TracedMatrix
from pardyn.formulas.graph import Product, inputs
from pardyn.formulas.plan import Plan
from pardyn.formulas.reverse import as_force, cotangents
from pardyn.gauge.links import GaugeField, LinkField, algebra_space
from pardyn.gauge.standing import Standing, is_force_waiting, shared, standing
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import kernel, uncounted
from pardyn.lattice.lattice import Lattice
from pardyn.lattice.site import Site
from pardyn.simd.algebra import Algebra, ColourMatrix
from pardyn.simd.control import loop


@dataclass(frozen=True)
class LinkMap:
    """A map of links that is given by its `formula`, from which its derivative follows. This one changes nothing.

    A subclass is a frozen dataclass with any parameters. It says whether it `KEEPS_GROUP`, taking SU(3) to SU(3).
    """

    KEEPS_GROUP: ClassVar[bool] = False

    def formula(self, u: Any) -> Sequence[Any]:
        """The new links, from `u[mu]` and `wilson_line(u, path)` by the arithmetic of matrix fields."""
        return list(u)

    @property
    def stages(self) -> tuple["LinkMap", ...]:
        """The maps that it applies in turn. The result of each is kept while a force needs it."""
        if vars(self).keys() - {one.name for one in fields(self)}:  # equal maps share their results
            raise InputError(
                f"{type(self).__name__} has parameters, so it must be a @dataclass(frozen=True). Add that."
            )
        return () if type(self) is LinkMap else (self,)

    @property
    def keeps_group(self) -> bool:
        return all(stage.KEEPS_GROUP for stage in self.stages)

    def then(self, other: "LinkMap") -> "LinkMap":
        """This map, followed by the `other`."""
        parts = tuple(one for one in (self, require_type("other", other, LinkMap)) if one.stages)
        return parts[0] if len(parts) == 1 else Composition(parts)

    def __call__(self, links: Any) -> Any:
        """New links: a `GaugeField` if they are in SU(3)."""
        if isinstance(links, TracedLinks):
            return reduce(
                lambda traced, stage: traced.having(_traced(stage.unguarded(), tuple(traced.values))),
                self.stages,
                links,
            )
        require_type("links", links, LinkField)
        return (
            reduce(lambda source, stage: _applied(stage, source), self.stages, links) if self.stages else links.copy()
        )

    def shared(self, links: LinkField) -> Any:
        """The same, for callers that leave the result as it is. While the links are `standing` it is computed once."""
        if self.stages and not is_force_waiting():
            return shared(links, self.stages, partial(self, links))  # without the stages in between
        for stage in self.stages:
            links = shared(links, stage, partial(_applied, stage, links))
        return links

    @contextmanager
    def pulled_back(self, force: Field, links: GaugeField) -> Iterator[Field]:
        """A field for the force on the new links, which `force` gains once it is pulled back.

        On links in SU(3) that is a force like any other. On others it is the cotangent V̄, with δS = Σ Re tr V̄†δV.
        """
        if not (stages := self.stages):
            yield force
            return
        with standing(links, force) as present:
            yield present.deferred(force, _PullBack, partial(_PullBack, force, links, present)).on(stages)

    def unguarded(self) -> "LinkMap":
        """With its exact derivative, if the one that molecular dynamics uses is another."""
        return self

    def guard_events(self, source: LinkField, result: LinkField) -> dict[str, int]:
        """For each guard of its derivative, the number of links on which that acts."""
        return {}


@dataclass(frozen=True, repr=False)
class Composition(LinkMap):
    parts: tuple[LinkMap, ...]

    @cached_property
    def stages(self) -> tuple[LinkMap, ...]:
        return tuple(stage for part in self.parts for stage in part.stages)

    def __repr__(self) -> str:
        return reduce(lambda text, part: f"{text}.then({part})", self.parts[1:], repr((*self.parts, LinkMap())[0]))


@lru_cache(256)
def _traced(stage: LinkMap, values: tuple[Product, ...]) -> tuple[Product, ...]:
    with naming_lines():
        found = stage.formula(TracedLinks(values))
        matrices = list(found) if isinstance(found, Iterator | Sequence | TracedLinks) else [found]
    if not matrices or len(matrices) % 4 or not all(isinstance(matrix, TracedMatrix) for matrix in matrices):
        name = type(stage).__name__
        raise InputError(f"{name}.formula gave {described(found)}. Return four matrix fields, one for each direction.")
    return tuple(matrix.value.as_node().value for matrix in matrices)  # so that each is computed once


@lru_cache(256)
def _forwards(stage: LinkMap, count: int) -> tuple[Plan, int]:
    values = _traced(stage, tuple(inputs(0, count)))
    return Plan(values, [count]), len(values)


@lru_cache(256)
def _backwards(stage: LinkMap, count: int, to_force: bool) -> Plan:
    """Its inputs are the source, the result and the result's cotangent."""
    values = _traced(stage, tuple(source := inputs(0, count)))
    results, bars = inputs(1, len(values)), inputs(2, len(values))
    found = cotangents(values, bars, source, {value.as_node(): one for value, one in zip(values, results, strict=True)})
    counts = count, len(values), len(values)
    return Plan(as_force(found, source), counts, "force") if to_force else Plan(found, counts, "add")


def _applied(stage: LinkMap, source: LinkField) -> LinkField:
    if source.space.count != 4 and stage.KEEPS_GROUP:
        raise InputError(f"links: {stage} takes four links on each site, and not {source.space.count}. Apply it first.")
    plan, count = _forwards(stage, source.space.count)
    kind = GaugeField if stage.KEEPS_GROUP and isinstance(source, GaugeField) else LinkField
    if kind is GaugeField:
        source.lattice.keep((_check_group, stage), partial(_check_group, stage, source.lattice))
    plan(result := kind(source.lattice.space(ColourMatrix, count)), [source])
    return result


def _check_group(stage: LinkMap, lattice: Lattice) -> None:
    """Operators rebuild each link from two of its rows, so a map's false word would change the action in silence."""
    if type(stage).__module__.startswith("pardyn."):
        return
    with uncounted(lattice):  # each job checks once, so its work would depend on restarts
        (plan, count), links = _forwards(stage, 4), GaugeField.hot(lattice, seed=0)
        plan(result := GaugeField(lattice.space(ColourMatrix, count)), [links])
        if count != 4 or not result.is_unitary(1e-20):
            raise InputError(f"{type(stage).__name__} says KEEPS_GROUP, but its links are not in SU(3). Correct it.")


class _PullBack:
    """The forces on the results of some maps of one gauge field. Maps that begin alike share those stages."""

    def __init__(self, force: Field, links: GaugeField, present: Standing) -> None:
        self._links, self._present = links, present
        self._forces: dict[tuple[LinkMap, ...], Field] = {(): force}

    def _result(self, stages: tuple[LinkMap, ...]) -> LinkField:
        result: LinkField = Composition(stages).shared(self._links)
        return result

    def on(self, stages: tuple[LinkMap, ...]) -> Field:
        if stages not in self._forces:
            result = self._result(stages)
            is_group = isinstance(result, GaugeField)
            self._forces[stages] = Field.zero(algebra_space(result.lattice) if is_group else result.space)
        return self._forces[stages]

    def __call__(self) -> None:
        while stages := max(self._forces, key=len):
            stage, source, result = stages[-1], self._result(stages[:-1]), self._result(stages)
            bar = self._forces.pop(stages)
            if isinstance(result, GaugeField):
                _cotangent(general := Field(result.space), bar, result)
                bar = general
            if self._present.is_guarded:
                self._present.note(stages, partial(stage.guard_events, source, result))
            else:
                stage = stage.unguarded()
            plan = _backwards(stage, source.space.count, isinstance(source, GaugeField))
            plan(self.on(stages[:-1]), [source, result, bar])


@kernel
def _cotangent(out: Site[ColourMatrix], force: Site[Algebra], links: Site[ColourMatrix]) -> None:
    """δV = PV and δS = −2 tr PF give V̄ = 2FV."""
    for mu in loop(4):
        out[mu] = (force[mu] * 2.0).matrix() @ links[mu]
