"""The vector width that is faster on this processor. No result depends on it.

The widest is not always: some processors lower their clock for it, or run it in two halves, and its sites fill the
nearest cache twice as fast. So a hopping term is timed at that width and at half of it, and the outcome is cached.
"""

import hashlib
import os
from contextlib import suppress
from functools import cache, reduce
from time import perf_counter

from pardyn._errors import InputError
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import Recording, kernel, unrecorded
from pardyn.lattice.lattice import SINGLE, Lattice
from pardyn.lattice.layout import Parity
from pardyn.lattice.site import Around, Site
from pardyn.lattice.stencil import NEAREST
from pardyn.lattice.world import World
from pardyn.simd.algebra import ColourMatrix, ColourVector
from pardyn.simd.cache import locked_source
from pardyn.simd.control import loop
from pardyn.simd.target import description, widest_bytes
from pardyn.simd.values import settled

VARIABLE = "PARDYN_VECTOR_BITS"
_NARROWEST = 16
_TURNS, _CALLS = 5, 60  # a turn of some milliseconds lets the clock settle
_MARGIN = 0.98  # for the noise of the timing


def widths() -> list[int]:
    """In bytes, the widest first."""
    return [width for width in (64, 32, _NARROWEST) if width <= widest_bytes()]


def fastest() -> int:
    if not (wanted := os.environ.get(VARIABLE, "").strip()):
        return _remembered()
    if wanted not in (allowed := [str(8 * width) for width in widths()]):
        raise InputError(f"{VARIABLE}: this processor has no vectors of {wanted!r} bits. Use {' or '.join(allowed)}.")
    return int(wanted) // 8


@cache
def _remembered() -> int:
    if len(widths()) == 1:
        return _NARROWEST
    name = "width_" + hashlib.blake2b(description().encode(), digest_size=12).hexdigest()
    with suppress(OSError), locked_source(name, description()) as source:
        with suppress(OSError, ValueError):
            if (known := int(source.with_name("bytes").read_text())) in widths():
                return known
        source.with_name("bytes").write_text(str(found := _measured()))
        return found
    return _measured()


@cache
def _measured() -> int:
    (wide, wide_seconds), (narrow, narrow_seconds) = seconds(widths()[:2]).items()
    return narrow if narrow_seconds < _MARGIN * wide_seconds else wide


def seconds(candidates: list[int]) -> dict[int, float]:
    """The best call at each of these widths, which take turns."""
    with unrecorded():
        tasks, best = {width: _task(width).run for width in candidates}, dict.fromkeys(candidates, float("inf"))
    for width in [width for width in candidates for _ in range(_CALLS)] * _TURNS:
        started = perf_counter()
        tasks[width]()
        best[width] = min(best[width], perf_counter() - started)
    return best


def _task(width: int) -> Recording:
    lattice = Lattice((8, 8, 8, 8), threads=1, _world=World(), _width=width)
    out, psi = (Field.zero(lattice.space(ColourVector, 4, parity, SINGLE)) for parity in (Parity.EVEN, Parity.ODD))
    return Recording(_probe, out, Field.zero(lattice.space(ColourMatrix, 8, Parity.EVEN, SINGLE)), psi.around(NEAREST))


@kernel
def _probe(out: Site[ColourVector], links: Site[ColourMatrix], psi: Around[ColourVector]) -> None:
    """The loads and the arithmetic of Wilson's hopping term."""
    for row in loop(2):
        hopped = (links[leg](psi[leg, row] + psi[leg, row + 2]) for leg in range(8))
        out[row] = out[row + 2] = reduce(lambda total, part: settled(total + part), hopped)
