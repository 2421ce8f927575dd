"""Reading run files as people write them, and as pardyn has stored them."""

import hashlib
import json
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

from pardyn._errors import InputError
from pardyn.io.storage import read_text
from pardyn.lattice.world import world
from pardyn.runfile import doubts
from pardyn.runfile.build import build_measuring, build_run
from pardyn.runfile.description import Keys
from pardyn.runfile.edit import with_start
from pardyn.runfile.loose_toml import Place, Reader, Tables
from pardyn.runfile.plugins import load_installed
from pardyn.runfile.run import Measuring, Run
from pardyn.runfile.schema import MeasureFile, RunFile
from pardyn.runfile.settings import REPEATED, Settings, apply, spelling

M = TypeVar("M", bound=Measuring)
_SIZE_LIMIT = 1 << 20
_ESCAPES = str.maketrans({"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"})


def _within(key: str) -> Iterator[str]:
    """hmc.level[0].steps, hmc.level[0], hmc.level, hmc."""
    return (key[:end] for end in range(len(key), 0, -1) if key[end : end + 1] in ("", ".", "["))


class _Source:
    """The `tables` of a file after its settings, and where each key came from."""

    def __init__(self, text: str, name: object, settings: Settings | None = None) -> None:
        self._name, reader = name, Reader(text, spelling, REPEATED)
        try:
            self.tables, self._places = reader.tables(), reader.places
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        self.settings = [apply(self.tables, str(key), value) for key, value in (settings or {}).items()]

    def _is_set(self, key: str) -> bool:
        return any(outer in self.settings for outer in _within(key))

    def _located(self, message: str) -> str:
        """`message` begins with a key."""
        key = message.partition(": ")[0][:200]
        if self._is_set(key) or not self._name:
            return f"--set {message}"
        if key not in self._places:  # it may be given in another form, such as hasenbusch_kappa
            key = next((name for name in self._places if name.startswith(f"{key}_")), key)
        line = next((f"line {self._places[outer].line}: " for outer in _within(key) if outer in self._places), "")
        return f"{self._name}: {line}{message}"

    @contextmanager
    def locating(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            key, _, rest = str(error).partition(": ")
            if rest.startswith("line "):  # of a plug-in
                raise
            lists = (place.typed for name, place in self._places.items() if name in _within(key[:200]))
            hints = (doubts.comma_in(key, typed) for typed in lists if not self._is_set(key[:200]))
            raise InputError(self._located(str(error)) + next(filter(None, hints), "")) from None

    def about_typing(self) -> Iterator[doubts.Doubt]:
        for key, place in self._places.items():
            if not self._is_set(key):
                yield from doubts.about_typing(key, place.typed)

    def warn(self, run: Measuring, found: Iterable[doubts.Doubt]) -> None:
        """Of keys that the user chose: those of a resolved file, and those that `tune` chose, are no mistake."""
        is_resolved, defaults = self.tables == run.description._resolved, _defaults()
        has_defaults = set(self.tables.get("measure", {})) >= {
            key[8:] for key in defaults if key.startswith("measure.")
        }
        for key, message, switch in found:
            if key not in self.settings:
                if not self._is_given(key) or is_resolved or switch in self.settings:
                    continue
                if self._places.get(key, Place(0)).comment.startswith("# tuned"):
                    continue
                if has_defaults and key != "hmc.steps" and defaults.get(key, ()) == run.description.keys.get(key):
                    continue
            warnings.warn(self._located(f"{key}: {message}."), stacklevel=1)

    def _is_given(self, key: str) -> bool:
        found = self.tables
        with suppress(LookupError, TypeError):
            for part in re.findall(r"\w+", key):
                found = found[int(part) if part.isdigit() else part]  # type: ignore[index]
            return found is not None
        return False


@cache
def _defaults() -> Keys:
    return build_run({"lattice": {"shape": [2] * 4}, "gauge": {"beta": 0}, "measure": {}}).description.keys


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def _seen_here(path: Path | None, roots: Path | None) -> str | None:
    """The digest of this rank's own copy. None if the file is rank 0's alone, as a pipe or a node's own disk is."""
    with suppress(InputError):
        if path and os.path.isfile(path):  # noqa: PTH113  # Path.is_file raises where a folder may not be entered
            return _digest(read_text(path, _SIZE_LIMIT))
    return None if path == roots else "another file"


def _load(path: Path | None, settings: Settings) -> _Source:
    (ranks := world()).on_all(load_installed)
    text, roots = ranks.on_root(lambda: (read_text(path, _SIZE_LIMIT) if path else "", path))
    ranks.agree("run files", _seen_here(path, roots) if ranks.rank else _digest(text))
    source = ranks.on_all(lambda: _Source(text, path, settings))
    ranks.agree("settings", _digest(json.dumps(source.tables, sort_keys=True, default=str)))
    return source


def _find_start(start: str, folders: list[Path]) -> str:
    r"""The first reading of `start` that exists. In "C:\temp\new", TOML sees a tab and a line end."""
    typed = start.translate(_ESCAPES)
    slashed = typed.replace("\\", "/")
    mounted = re.sub(r"^([A-Za-z]):/", lambda drive: f"/mnt/{drive[1].lower()}/", slashed)  # as WSL has it
    readings = [os.path.expanduser(name) for name in (start, typed, slashed, mounted)]  # noqa: PTH111  # never raises
    paths = [(folder / name).absolute() for folder in folders for name in readings]
    return str(next(filter(os.path.lexists, paths), paths[1]))


def read_run_file(path: Path, settings: Settings) -> Run:
    """A user's file, checked as far as that needs no lattice. Every rank must call this."""
    source = _load(path, settings)
    with source.locating():
        run = build_run(source.tables)
        source.warn(run, [*source.about_typing(), *doubts.about_masses(run)])
        run.update()
    source.warn(run, [*doubts.about_the_run(run), *doubts.about_measurements(run)])
    if run.schedule.starts_from_file:
        folders = [path.parent, Path()] if "hmc.start" in source.settings else [path.parent]
        return with_start(run, world().on_root(lambda: _find_start(run.schedule.start, folders)))
    return run


def read_measurements(path: Path | None, settings: Settings) -> Measuring:
    """A user's file, which may hold a whole run. Every rank must call this."""
    source, others = _load(path, settings), RunFile.model_fields.keys() - MeasureFile.model_fields.keys()
    source.tables = {name: table for name, table in source.tables.items() if name not in others}
    if isinstance(lattice := source.tables.get("lattice"), dict):
        source.tables["lattice"] = {key: value for key, value in lattice.items() if key != "shape"}
    with source.locating():
        wanted = build_measuring(source.tables)
    source.warn(wanted, [*doubts.about_measurements(wanted), *doubts.outside_a_run(source.settings)])
    return wanted


def _stored(build: Callable[[Tables, bool], M], text: str, path: Path) -> M:
    load_installed()
    source = _Source(text, path)
    with source.locating():
        return build(source.tables, True)


def stored_measurements(path: Path) -> Measuring:
    """On this rank alone. What needs a plug-in that is not loaded is described, but cannot be computed."""
    return _stored(build_measuring, read_text(path, _SIZE_LIMIT), path)


def stored_run(text: str, source: Path) -> Run:
    """Likewise, from the `text` that a file holds."""
    if not text:
        raise InputError(f"{source}: holds links, but no run. To begin from them, name the file as hmc.start.")
    return _stored(build_run, text, source)
