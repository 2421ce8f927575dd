"""The parts that run files can name. Each registers itself, and pardyn's own are found by importing their package."""

import inspect
import pkgutil
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import ClassVar, Generic, TypeVar

from pardyn._errors import InputError
from pardyn.parts.keys import Parameter, parameters

T = TypeVar("T")
C = TypeVar("C", bound=type)
PLUGIN_PREFIX = "_pardyn_plugin_"  # of the modules that plug-in files become
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,63}")


def plain_name(name: str) -> str:
    return re.sub("[_ ]", "-", name.strip().lower())


@dataclass(frozen=True, eq=False)
class Part(Generic[T]):
    """The `thing` that has this `name`, which was declared on a `line` of a `file`, in a `module`.

    `hints` maps the words that other codes have for it to what to write here.
    """

    kind: str
    name: str
    thing: T
    signature: Callable[..., object]
    only_keywords: bool
    hints: Mapping[str, str]
    module: str
    file: str
    line: int

    @property
    def is_own(self) -> bool:
        return self.module.startswith("pardyn.")

    @cached_property
    def keys(self) -> list[Parameter]:
        return list(parameters(self.signature, self.only_keywords))

    def error(self, message: str) -> InputError:
        return InputError(f"{self.file}: line {self.line}: the {self.kind} {self.name!r} {message}.")


class Registry(Generic[T]):
    """The parts of one `kind`. pardyn's own are in the `package`, and the `default` is listed first."""

    ALL: ClassVar[list["Registry[object]"]] = []

    def __init__(
        self, kind: str, package: str, default: str = "", only_keywords: bool = False, takes_plugins: bool = True
    ) -> None:
        self.kind, self.default, self._only_keywords = kind, default, only_keywords
        self.takes_plugins = takes_plugins
        self._package, self._parts = package, dict[str, Part[T]]()
        self.ALL.append(self)  # type: ignore[arg-type]

    def _find_own(self) -> None:
        if self._package:
            import_module(self._package)  # which may itself list the parts, and must then find them all
        package, self._package = self._package, ""
        for module in pkgutil.iter_modules(import_module(package).__path__) if package else ():
            import_module(f"{package}.{module.name}")

    def __iter__(self) -> Iterator[Part[T]]:
        self._find_own()

        def place(part: Part[T]) -> tuple[bool, bool, str]:
            return part.name != self.default, not part.is_own, part.module if part.is_own else ""

        return iter(sorted(self._parts.values(), key=place))

    def loaded(self) -> list[Part[T]]:
        return list(self._parts.values())

    def find(self, name: str) -> Part[T] | None:
        self._find_own()
        return self._parts.get(plain_name(name))

    def add(self, name: str, thing: T, signature: Callable[..., object], hints: Mapping[str, str] | None) -> Part[T]:
        """Called by a decorator, whose own caller is the declaration."""
        caller = inspect.currentframe().f_back.f_back  # type: ignore[union-attr]
        assert caller
        place = caller.f_globals.get("__name__", ""), caller.f_code.co_filename, caller.f_lineno
        part = Part(self.kind, name, thing, signature, self._only_keywords, hints or {}, *place)
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise part.error("has no name that a run file can use. Use one word of letters, digits, _ and -")
        other = self._parts.get(plain_name(name)) if part.is_own else self.find(name)
        # A notebook's cell may be run again.
        if other and (other.module != part.module or part.module.startswith(PLUGIN_PREFIX)):
            owner = "pardyn's own" if other.is_own else f"that on line {other.line} of {other.file}"
            raise part.error(f"reuses the name of {owner}. Give it another")
        self._parts[plain_name(name)] = part
        return part

    def forget(self, module: str) -> None:
        self._parts = {name: part for name, part in self._parts.items() if part.module != module}

    def decorator(
        self, base: type, name: str, hints: Mapping[str, str] | None, where: str = "pardyn"
    ) -> Callable[[C], C]:
        """For the subclasses of `base`, which users find in the module `where`."""
        check_named(self.kind, name)

        def declare(cls: C) -> C:
            if not (isinstance(cls, type) and issubclass(cls, base)):
                raise InputError(
                    f"the {self.kind} {name!r} must be a subclass of {where}.{base.__name__}. Make it one."
                )
            if missing := sorted(getattr(cls, "__abstractmethods__", ())):
                raise InputError(f"the {self.kind} {name!r} lacks the method {' and '.join(missing)}. Add that.")
            self.add(name, cls, cls, hints)  # type: ignore[arg-type]
            return cls

        return declare


def check_named(kind: str, name: object) -> None:
    if not isinstance(name, str):
        decorator = kind.replace(" ", "_")
        raise InputError(f'the {kind} has no name. Give it one, as in @pardyn.{decorator}("name").')
