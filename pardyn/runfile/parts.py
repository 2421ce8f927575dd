"""From a checked table to the object of the part that it names, and back to the keys that describe that object."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, NoReturn

from pardyn._errors import InputError
from pardyn.dirac.fermion import Fermion
from pardyn.gauge.links import GaugeField
from pardyn.parts.keys import REQUIRED, Described
from pardyn.parts.registry import Part, Registry
from pardyn.runfile.loose_toml import Tables
from pardyn.runfile.schema.declared import Declaring, as_setting


def not_loaded(kind: str, name: str) -> InputError:
    return InputError(f"the {kind} {name!r} is not loaded. Name the plug-in that declares it with --plugin FILE.py.")


class Unloaded(Fermion):
    """In a stored run file, a fermion whose plug-in is not there. Its records can still be analysed."""

    TIME_STEP = 2  # which suits correlators of either kind

    def __init__(self, name: str, mass: object) -> None:
        self._name, self.mass = name, mass if isinstance(mass, int | float) else float("nan")

    def on(self, links: GaugeField, /) -> NoReturn:
        raise not_loaded("fermion", self._name)

    def check_time_boundary(self, is_open: bool) -> None:
        """It was checked when the run began."""

    def with_mass(self, mass: float) -> NoReturn:
        raise not_loaded("fermion", self._name)


def part_in(table: Declaring, registry: Registry[Any]) -> Part[Any] | None:
    return next((part for part in table.PARTS if part.kind == registry.kind), None)


def make(table: Declaring, part: Part[Any]) -> Any:
    """A part compares its own keys. Those that stand in for one of the table's are checked here."""
    given, own = table.model_dump(exclude_unset=True), [one.name for one in part.keys]
    for one in table.PARTS[part]:
        if (other := one.key.instead_of) not in own and given.get(one.name) and given.get(other):
            raise InputError(f"{other}: is given as well as {one.name}. Keep one of the two.")
    return part.thing.from_keys(**table.values_of(part))


class Keyed(NamedTuple):
    """A table as it was `given`, and `resolved` with every default."""

    given: Tables
    resolved: Tables


def keyed(table: Declaring, made: Mapping[Part[Any], Described | None], leave_out: Iterable[str] = ()) -> Keyed:
    """For the parts that were `made` of the `table`, in the order of their declarations."""
    given, own = table.model_dump(exclude_unset=True, exclude_none=True), table.model_dump(exclude_none=True)
    resolved: Tables = {key: own[key] for key in ("name", "action", "flavours", "every", "observables") if key in own}
    for part, thing in made.items():
        defaults = {one.name: None if one.default is REQUIRED else one.default for one in table.PARTS[part]}
        known = {**defaults, **table.values_of(part, table.PARTS[part]), **(thing.resolved_keys() if thing else {})}
        resolved |= {key: known[key] for key in defaults}  # a subclass may inherit other keys than it declares
    resolved |= {key: value for key, value in own.items() if key not in resolved}
    resolved = {key: as_setting(value) for key, value in resolved.items() if value is not None and key not in leave_out}
    return Keyed({key: value for key, value in given.items() if key in resolved}, resolved)


def physical(table: Declaring, part: Part[Any] | None, thing: Described | None, resolved: Tables) -> Tables:
    """A plug-in may inherit from one of pardyn's parts, so all of its keys count."""
    if part and part.is_own and thing and (keys := thing.physical_keys()) is not None:
        return {key: as_setting(value) for key, value in keys.items()}
    names = [one.name for one in part.keys] if part else list(table.model_extra or ())
    return {key: resolved[key] for key in ("action", *names) if key in resolved and key != "name"}
