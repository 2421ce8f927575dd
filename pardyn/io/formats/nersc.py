"""NERSC gauge files: a text header, then the links with two or three rows."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO, TypeVar

from pardyn._errors import InputError
from pardyn.io.checksum import NerscChecksum, hexadecimal
from pardyn.io.format import (
    Claim,
    Contents,
    Encoding,
    Format,
    Frame,
    GaugeFile,
    Notes,
    OtherKindError,
    facts,
    file_format,
    time_stamp,
)

T = TypeVar("T")
_HEADER_LIMIT = 1 << 16
_ROWS = {"4D_SU3_GAUGE": 2, "4D_SU3_GAUGE_3X3": 3}
# Codes disagree on the byte order that a name without BIG or LITTLE means, so both are tried.
_FLOATS = {
    f"IEEE{8 * size}{suffix}": tuple(f"{order}f{size}" for order in orders)
    for size in (4, 8)
    for suffix, orders in (("BIG", ">"), ("LITTLE", "<"), ("", "><"))
}


@file_format("nersc", {"grid": ""})
class Nersc(Format):
    suffixes, checksum, traces = (".nersc",), NerscChecksum, ("plaquette", "link_trace")
    encodings = tuple(Encoding(floats, rows) for floats in (">f8", "<f8", ">f4", "<f4") for rows in (3, 2))

    def recognises(self, start: bytes) -> bool:
        return start.lstrip().startswith(b"BEGIN_HEADER")

    def describe(self, path: Path, file: BinaryIO, size: int, shape: tuple[int, ...] | None) -> GaugeFile:
        head = file.read(_HEADER_LIMIT)
        end = head.find(b"END_HEADER")
        offset = head.find(b"\n", end) + 1
        if end < 0 or not offset:
            raise InputError(
                f"{path}: there is no line END_HEADER in the first {_HEADER_LIMIT} bytes, the limit for a NERSC "
                "header. Copy the file again."
            )
        lines = (line.partition("=") for line in head[:end].decode("latin-1").split("\n"))
        header = {key.strip().upper(): value.strip().upper() for key, _, value in lines if value.strip()}
        header.setdefault("FLOATING_POINT", "IEEE32BIG")

        def entry(key: str, parse: Callable[[str], T], wanted: str) -> T:
            try:
                return parse(header[key])
            except (KeyError, ValueError, ArithmeticError):
                found = f"{key} = {header[key][:60]!r}" if key in header else f"no {key}"
                raise InputError(f"{path}: the header has {found}. It needs {wanted} there.") from None

        if "GAUGE" not in (datatype := header.get("DATATYPE", "GAUGE")):  # Grid's random numbers have such a header
            raise OtherKindError(f"{path}: has DATATYPE = {datatype[:60]!r}, no gauge field. Give a configuration.")
        labels = {name: header.get(f"ENSEMBLE_{name.upper()}", "") for name in ("id", "label")}
        ensemble = facts(**{name: label for name, label in labels.items() if label != "PARDYN"})
        rows = entry("DATATYPE", _ROWS.__getitem__, "4D_SU3_GAUGE or 4D_SU3_GAUGE_3x3")
        floats = entry("FLOATING_POINT", _FLOATS.__getitem__, f"one of {', '.join(_FLOATS)}")
        checksum = entry("CHECKSUM", partial(int, base=16), "a hexadecimal number") if "CHECKSUM" in header else None
        stated = {trace: trace.upper() for trace in self.traces if trace.upper() in header}
        return GaugeFile(
            path,
            self,
            shape=tuple(entry(f"DIMENSION_{axis}", _extent, "a whole number") for axis in range(1, 5)),
            offset=offset,
            encodings=[Encoding(candidate, rows) for candidate in floats],
            checksum=None if checksum is None else hexadecimal(checksum),
            claims=[entry(key, partial(Claim.written, trace, key), "a number") for trace, key in stated.items()],
            notes=Notes.found(
                header.get("SEQUENCE_NUMBER", ""), lambda name: header.get(f"PARDYN_{name.upper()}", ""), ensemble
            ),
        ).expect_size(size - offset)

    def fails_in(self, encoding: Encoding) -> str | None:
        codes = "Chroma and MILC" if encoding.bits == 64 else "Grid, Chroma and MILC"
        return (
            f"{codes} cannot read this little-endian NERSC file. For them, use big-endian"
            if encoding.byte_order == "little"
            else None
        )

    def frame(self, contents: Contents) -> Frame:
        """Other readers need a small x in 3x3, exactly one blank after each =, and a sequence number."""
        shape, encoding, traces, notes, checksums, time_boundary = contents
        header = {
            "HDR_VERSION": "1.0",
            "DATATYPE": "4D_SU3_GAUGE" + "_3x3" * (encoding.rows == 3),
            "STORAGE_FORMAT": "1.0",
            **{f"DIMENSION_{axis}": extent for axis, extent in enumerate(shape, 1)},
            **{trace.upper(): f"{value:.12f}" for trace, value in traces.items()},
            **{f"BOUNDARY_{axis}": "PERIODIC" for axis in range(1, 4)},
            "BOUNDARY_4": time_boundary.upper(),
            "CHECKSUM": checksums["links"],
            "ENSEMBLE_ID": "pardyn",
            "ENSEMBLE_LABEL": "pardyn",
            "SEQUENCE_NUMBER": notes.trajectory,
            **{f"PARDYN_{name.upper()}": value for name, value in notes.own().items()},
            "CREATOR": "pardyn",
            "CREATION_DATE": time_stamp(),
            "FLOATING_POINT": f"IEEE{encoding.bits}{encoding.byte_order.upper()}",
        }
        lines = (f"{key} = {value}\n" for key, value in header.items())
        text = f"BEGIN_HEADER\n{''.join(lines)}END_HEADER\n".encode()
        return Frame({"links": len(text)}, {0: text})


def _extent(text: str) -> int:
    if len(text) > 20:
        raise ValueError(text)
    return int(text)
