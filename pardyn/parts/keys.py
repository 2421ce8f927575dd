"""A part's keys are the parameters of its constructor. Their annotations hold the type, the help and the limits."""

import dataclasses
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, Self, get_args, get_origin

REQUIRED = inspect.Parameter.empty


@dataclass(frozen=True)
class Key:
    """What a run file knows of a parameter, as in `mass: Annotated[float, Key("the bare mass", above=0)]`.

    `default` says in words what a default of None means. A key that is `instead_of` another replaces it in `--set`.
    `hints` maps the words that other codes have for a value to what to write here; `known_as` are theirs for the key.
    A term's key that `counts_flavours` is by default the number of flavours in the run.
    """

    help: str = ""
    _: dataclasses.KW_ONLY
    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None
    choices: Sequence[str] = ()
    default: str = ""
    counts_flavours: bool = False
    instead_of: str = ""
    known_as: str = ""
    hints: Mapping[str, str] = dataclasses.field(default_factory=dict, hash=False)


class Parameter(NamedTuple):
    name: str
    kind: object
    default: object
    key: Key


def parameters(function: Callable[..., object], only_keywords: bool = False) -> Iterator[Parameter]:
    """One without an annotation has the type of its default, or else is a number."""
    for name, found in inspect.signature(function, eval_str=True).parameters.items():
        if found.kind is found.KEYWORD_ONLY or (found.kind is found.POSITIONAL_OR_KEYWORD and not only_keywords):
            kind, *notes = (
                get_args(found.annotation) if get_origin(found.annotation) is Annotated else [found.annotation]
            )
            keys = (Key(note) if isinstance(note, str) else note for note in notes if isinstance(note, Key | str))
            default = None if repr(found.default) == "<factory>" else found.default
            if kind is found.empty:
                kind = type(default) if isinstance(default, bool | str) else float
                kind = list[float] if isinstance(default, list | tuple) else kind
            yield Parameter(name, kind, default, next(keys, Key()))


class Described:
    """What a run file asks of an object that it names."""

    @classmethod
    def from_keys(cls, **keys: Any) -> Self:
        """From the keys that a run file gives."""
        return cls(**keys)

    def check_time_boundary(self, is_open: bool) -> None:
        """Refuse a kind of lattice that it has no meaning on."""

    def resolved_keys(self) -> Mapping[str, object]:
        """Those whose value it has worked out, and None for any that it ignores."""
        return {}

    def physical_keys(self) -> Mapping[str, object] | None:
        """All that its distribution depends on, if that is less than its keys. Files hold a digest of these."""
        return None
