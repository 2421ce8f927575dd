"""Compiled work: traced loop bodies, and routines that run several C functions without returning to Python."""

import ctypes
import hashlib
import struct
from collections.abc import Callable, Iterable
from functools import cache, partial
from importlib import import_module
from typing import Any, NamedTuple

from pardyn.simd.trace import tracing

Step = tuple[int, ...]
"""The address of a C function, and up to nine integer or pointer arguments."""

# Starting threads costs a microsecond or two, which a loop of fewer instructions than this does not win back. The limit
# is low, as a loop that one thread runs alone must first fetch its data from the caches of the others.
_INSTRUCTIONS_PER_THREAD = 12_000
_UNLIMITED = ctypes.c_int64(1 << 30)
_loops: dict[str, Any] = {}  # by the hash of their trace, as loaded code is never freed


def _native() -> Any:
    """Imported late, so that bad input is refused before Numba has loaded."""
    return import_module("pardyn.simd.native")


class Team(NamedTuple):
    """The threads that share loops: `size` of them, or as many as the cell `limit` holds when a loop starts."""

    size: int
    limit: ctypes.c_int64 | None = None


ALONE = Team(1)


class Words:
    """The 64-bit arguments that a traced body reads with `memory.word`."""

    def __init__(self, values: Iterable[int]) -> None:
        values = list(values)
        self.buffer = (ctypes.c_uint64 * len(values))(*values)
        self.address = ctypes.addressof(self.buffer)


class Program:
    """`body` traced once, to run for a range of `memory.INDEX`."""

    def __init__(self, name: str, body: Callable[[], None]) -> None:
        with tracing() as trace:
            body()
        self.name, self.operations = name, trace.operations
        self._instructions = max(len(trace.lines), int(trace.operations) // 4)  # the latter sees long loops
        symbol = "site_" + hashlib.blake2b(trace.module(name).encode(), digest_size=12).hexdigest()
        if symbol not in _loops:
            _loops[symbol] = _native().compile_loop(name, symbol, trace.module(symbol))
        self._loop = _loops[symbol]

    def step(self, words: Words, begin: int, end: int, team: Team = ALONE, repeats: int = 1) -> Step:
        """The body for begin ≤ index < end. `repeats` estimates how often its own `loop`s go round."""
        shares = min(team.size, end - begin, (end - begin) * repeats * self._instructions // _INSTRUCTIONS_PER_THREAD)
        step: Step = (self._loop.address, words.address, begin, end)
        if shares <= 1:
            return step
        sharer, set_threads, most = _native().sharer()
        limit = ctypes.addressof(_UNLIMITED if team.limit is None else team.limit)
        return sharer, *step, shares, min(team.size, most), limit, set_threads


def most_threads() -> int:
    """That can share a loop. The first call fixes the number, from the cores that the process has then."""
    return int(_native().sharer()[2])


def function_step(function: Callable[..., None], signature: str, *arguments: int) -> Step:
    """A call of a Numba function that uses nothing from outside its own file."""
    return _address(function, signature), *arguments


@cache
def _address(function: Callable[..., None], signature: str) -> int:
    return int(_native().c_function(function, signature).address)


@cache
def _player() -> Any:
    return _native().player()


_ROWS = [struct.Struct(f"{words}q{8 * (10 - words)}x").pack for words in range(11)]


def _row(step: Step) -> bytes:
    return _ROWS[len(step)](*step)


class Routine:
    """Steps to `run` in order. Whoever makes one keeps alive the memory that they point to, or names its `owner`."""

    def __init__(self, steps: Iterable[Step], owner: object = None) -> None:
        table = bytearray().join([*map(_row, steps), _row(())])
        self.run: Callable[[], None] = partial(_player(), (ctypes.c_int64 * (len(table) // 8)).from_buffer(table))
        vars(self.run)["owner"] = owner
