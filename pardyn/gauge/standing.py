"""While the links stand still, what is made of them is made once, and forces wait for one common pull-back."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from pardyn.lattice.field import Field
from pardyn.lattice.lattice import Space

T = TypeVar("T")
C = TypeVar("C", bound=Callable[[], None])
_present: ContextVar["Standing | None"] = ContextVar("standing", default=None)


class Standing:
    """Of some `links`. In molecular dynamics derivatives are guarded, and `events` counts how often each guard acts."""

    def __init__(self, links: Field, events: Counter[str] | None) -> None:
        self.links, self.is_guarded, self._events = links, events is not None, events
        self._made, self._noted = dict[tuple[int, Hashable], Any](), set[Hashable]()
        self._waiting: dict[int, dict[Hashable, Any]] = {}  # by the force that it is for

    def holds(self, field: Field) -> bool:
        return field is self.links or any(field is made for made in self._made.values())

    def deferred(self, force: Field, key: Hashable, make: Callable[[], C]) -> C:
        """The function with this `key`. Those are called in turn when the `force` is complete, and may defer others."""
        if key not in (waiting := self._waiting[id(force)]):
            waiting[key] = make()
        finish: C = waiting[key]
        return finish

    def note(self, key: Hashable, count: Callable[[], Mapping[str, int]]) -> None:
        """Once for each `key`."""
        if self._events is not None and key not in self._noted:
            self._noted.add(key)
            self._events.update(count())


@contextmanager
def standing(links: Field, force: Field | None = None, events: Counter[str] | None = None) -> Iterator[Standing]:
    """A time in which nothing changes the `links`. The `force` is complete once the outermost that names it ends."""
    outer = _present.get()
    present = outer if outer and outer.links is links else Standing(links, events)
    owns = force is not None and id(force) not in present._waiting
    if owns:
        present._waiting[id(force)] = {}
    token = _present.set(present)
    try:
        yield present
        while owns and (waiting := present._waiting[id(force)]):
            waiting.pop(next(iter(waiting)))()
    finally:
        _present.reset(token)
        if owns:
            del present._waiting[id(force)]


@dataclass(frozen=True)
class _Total:
    field: Field
    finish: Callable[[Field], None]

    def __call__(self) -> None:
        self.finish(self.field)


@contextmanager
def gathered(force: Field, key: Hashable, space: Space, finish: Callable[[Field], None]) -> Iterator[Field]:
    """A field to add to, from which `finish` adds to the `force`: once for all with this `key`, if the force waits."""
    present = _present.get()
    if present and id(force) in present._waiting:
        yield present.deferred(force, key, lambda: _Total(Field.zero(space), finish)).field
    else:
        yield (total := Field.zero(space))
        finish(total)


def is_force_waiting() -> bool:
    return bool((present := _present.get()) and present._waiting)


def shared(source: Field, key: Hashable, make: Callable[[], T]) -> T:
    """`make()`, which depends on the `source` and the `key` alone, and which nobody may change."""
    present = _present.get()
    if not present or not present.holds(source):
        return make()
    if (id(source), key) not in present._made:
        present._made[id(source), key] = make()
    made: T = present._made[id(source), key]
    return made
