"""Reading NERSC gauge files: a text header, then [t, z, y, x, μ, row, column, re/im] with two or three rows."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from math import prod
from pathlib import Path
from typing import TypeVar

import numpy as np

from pardyn._errors import InputError
from pardyn.gauge.links import GaugeField, link_space
from pardyn.gauge.traces import link_trace, plaquette
from pardyn.io.checksum import word_sum
from pardyn.io.slab import Slab, read_slab
from pardyn.io.storage import reading
from pardyn.lattice.lattice import Lattice

T = TypeVar("T")
MAGIC = b"BEGIN_HEADER"
_HEADER_LIMIT = 1 << 16
_ROWS = {"4D_SU3_GAUGE": 2, "4D_SU3_GAUGE_3X3": 3}
# Codes disagree on the byte order that a name without BIG or LITTLE means, so both are tried.
_FLOATS = {
    f"IEEE{8 * size}{suffix}": tuple(f"{order}f{size}" for order in orders)
    for size in (4, 8)
    for suffix, orders in (("BIG", ">"), ("LITTLE", "<"), ("", "><"))
}
_TRACES = {"PLAQUETTE": plaquette, "LINK_TRACE": link_trace}
_TRACE_TOLERANCE = 1e-5


@dataclass(frozen=True)
class NerscFile:
    path: Path
    shape: tuple[int, ...]
    offset: int
    rows: int
    floats: tuple[str, ...]
    checksum: int | None
    traces: dict[str, Decimal]

    @property
    def site_bytes(self) -> int:
        return 4 * self.rows * 6 * np.dtype(self.floats[0]).itemsize

    def read(self, lattice: Lattice) -> GaugeField:
        slab = read_slab(self.path, self.offset, lattice, self.site_bytes)
        sums = {floats: word_sum(lattice, slab, floats[0]) for floats in self.floats}
        fitting = [floats for floats, found in sums.items() if self.checksum in (None, found)]
        if not fitting:
            raise InputError(
                f"{self.path}: the links have the checksum {sums[self.floats[0]]:x}, but the header says "
                f"{self.checksum:x}. The file is damaged: copy it again."
            )
        links = next(filter(GaugeField.is_unitary, (self._decode(lattice, slab, floats) for floats in fitting)), None)
        if links is None:
            raise InputError(f"{self.path}: the links are not in SU(3). The file is damaged or its header is wrong.")
        for key, stated in self.traces.items():
            found, last_digit = _TRACES[key](links), 10.0 ** min(int(stated.as_tuple().exponent), -3)
            if abs(found - float(stated)) > max(_TRACE_TOLERANCE, last_digit):
                raise InputError(
                    f"{self.path}: the header says {key} = {stated}, but the links give {found:.10f}. "
                    "Check its dimensions, or write the file again."
                )
        links.unitarise()
        return links

    def _decode(self, lattice: Lattice, slab: Slab, floats: str) -> GaugeField:
        reals = np.zeros((len(slab), 4, 3, 6))
        with np.errstate(all="ignore"):  # the wrong byte order gives NaNs
            reals[:, :, : self.rows] = slab.view(floats).reshape(-1, 4, self.rows, 6)
        links = GaugeField(link_space(lattice))
        links.write(reals)
        if self.rows == 2:
            links.complete_third_rows()
        return links


def open_nersc(path: Path) -> NerscFile:
    """Read and check the header."""
    with reading(path), path.open("rb") as file:
        head, size = file.read(_HEADER_LIMIT), path.stat().st_size
    end = head.find(b"END_HEADER")
    offset = head.find(b"\n", end) + 1
    if end < 0 or not offset:
        raise InputError(
            f"{path}: there is no line END_HEADER in the first {_HEADER_LIMIT} bytes. Copy the file again."
        )
    lines = (line.partition("=") for line in head[:end].decode("latin-1").split("\n"))
    header = {key.strip().upper(): value.strip().upper() for key, _, value in lines if value.strip()}
    header.setdefault("FLOATING_POINT", "IEEE32BIG")

    def entry(key: str, parse: Callable[[str], T], wanted: str) -> T:
        try:
            return parse(header[key])
        except (KeyError, ValueError, ArithmeticError):
            found = f"{key} = {header[key]!r}" if key in header else f"no {key}"
            raise InputError(f"{path}: the header has {found}. It needs {wanted} there.") from None

    described = NerscFile(
        path,
        shape=tuple(entry(f"DIMENSION_{axis}", int, "a whole number") for axis in range(1, 5)),
        offset=offset,
        rows=entry("DATATYPE", _ROWS.__getitem__, "4D_SU3_GAUGE or 4D_SU3_GAUGE_3x3"),
        floats=entry("FLOATING_POINT", _FLOATS.__getitem__, f"one of {', '.join(_FLOATS)}"),
        checksum=entry("CHECKSUM", partial(int, base=16), "a hexadecimal number") if "CHECKSUM" in header else None,
        traces={key: entry(key, _finite_decimal, "a number") for key in _TRACES if key in header},
    )
    needed = prod(described.shape) * described.site_bytes
    if size - offset != needed:
        raise InputError(
            f"{path}: the header describes {needed} bytes of links, but {size - offset} follow it. "
            "The file is cut short or its header is wrong: copy it again."
        )
    return described


def _finite_decimal(text: str) -> Decimal:
    """With the digits as written, which say how closely the number can be held to."""
    if not (number := Decimal(text)).is_finite():
        raise ValueError(text)
    return number
