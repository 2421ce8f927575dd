"""A traced loop body, compiled and ready to run."""

import ctypes
import hashlib
import struct
from collections.abc import Callable

from pardyn.simd.trace import tracing

# Starting threads costs a few microseconds, which a loop of fewer instructions than this does not win back.
_INSTRUCTIONS_PER_THREAD = 20_000


class Program:
    """`body` traced once, to run for a range of `values.INDEX`.

    `layout` gives the arguments that the body reads with `values.word`, in `struct` letters: Q integer, d double.
    """

    def __init__(self, name: str, layout: str, body: Callable[[], None]) -> None:
        from pardyn.simd import native  # late, so that bad input is refused before Numba has loaded

        with tracing() as trace:
            body()
        self.name = name
        self._instructions = len(trace.lines)
        symbol = "site_" + hashlib.blake2b(trace.module(name).encode(), digest_size=12).hexdigest()
        self._loop = native.compile_loop(name, symbol, trace.module(symbol))
        self._run, self._run_threaded = self._loop.ctypes, native.run_threaded
        self._pack = struct.Struct(layout).pack_into
        self._words = (ctypes.c_uint64 * len(layout))()
        self._address = ctypes.addressof(self._words)

    def run(self, words: list[int | float], begin: int, end: int, threads: int = 1, repeats: int = 1) -> None:
        """Run the body for begin ≤ index < end. `repeats` estimates how often its own `loop`s go round."""
        self._pack(self._words, 0, *words)
        if threads > 1 and (end - begin) * repeats * self._instructions >= threads * _INSTRUCTIONS_PER_THREAD:
            self._run_threaded(self._loop.address, self._address, begin, end, threads)
        else:
            self._run(self._address, begin, end)
