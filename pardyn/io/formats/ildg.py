"""ILDG and SciDAC gauge files: big-endian links in a LIME file, described by XML records."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, ClassVar

from pardyn._errors import InputError
from pardyn.io.checksum import ScidacChecksum, hexadecimal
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
    stated_facts,
    time_stamp,
)
from pardyn.io.formats import lime
from pardyn.lattice.grid import by

_FLOATS = {"64": ">f8", "32": ">f4", "d": ">f8", "f": ">f4"}
_EXTENTS = ("lx", "ly", "lz", "lt")
_NAMESPACE = (
    ' xmlns="http://www.lqcd.org/ildg" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
    ' xsi:schemaLocation="http://www.lqcd.org/ildg/filefmt.xsd"'
)


class _Records:
    """The records of one file, by kind."""

    def __init__(self, path: Path, file: BinaryIO, size: int) -> None:
        self._path, self._file, self._texts = path, file, dict[str, str]()
        self.all = list(lime.records(path, file, size))
        self.by_kind = {record.kind: record for record in self.all}

    def text(self, kind: str) -> str:
        if kind not in self._texts:
            self._texts[kind] = self.by_kind[kind].text(self._path, self._file) if kind in self.by_kind else ""
        return self._texts[kind]

    def tag(self, kind: str, name: str) -> str:
        """No XML parser, as real files are not all well-formed; nor can an entity be expanded this way."""
        match = re.search(rf"<{name}(?:\s[^<>]{{0,200}})?>([^<]{{0,200}})<", self.text(kind))
        return match[1].strip().lower() if match else ""


@file_format("ildg", {"lime": ""})
class Ildg(Format):
    checksum, traces = ScidacChecksum, ("plaquette", "link_trace")
    suffixes: ClassVar[tuple[str, ...]] = (".ildg", ".lime")
    encodings = tuple(Encoding(floats, rows) for floats in (">f8", ">f4") for rows in (3, 2))

    def recognises(self, start: bytes) -> bool:
        return start.startswith(lime.MAGIC)

    def describe(self, path: Path, file: BinaryIO, size: int, shape: tuple[int, ...] | None) -> GaugeFile:
        records = _Records(path, file, size)
        fields = [record for record in records.all if record.kind in ("ildg-binary-data", "scidac-binary-data")]
        if len(fields) != 1:
            raise (OtherKindError if fields else InputError)(
                f"{path}: is a LIME file with {len(fields)} records of binary data, so it is cut short or holds "
                "something else. Give a whole file with one gauge configuration."
            )
        (data,) = fields
        try:
            shape, encoding = _layout(path, records, data, shape)
            sums = [records.tag("scidac-checksum", name) for name in ("suma", "sumb")]
            checksum = hexadecimal(*(int(word, 16) for word in sums)) if "scidac-checksum" in records.by_kind else None
        except InputError:
            raise
        except (ValueError, KeyError):
            raise InputError(
                f"{path}: its XML has no readable extents, precision or checksum. Copy the file again."
            ) from None
        kind = self if data.kind.startswith("ildg") else Scidac()
        claims, notes = list(_claims(records)), _notes(records)
        return GaugeFile(path, kind, shape, data.offset, [encoding], checksum, claims, notes).expect_size(data.length)

    def frame(self, contents: Contents) -> Frame:
        """The records of QIO, in its order, which is what other readers expect."""
        shape, encoding, traces, notes, checksums, _ = contents
        letter, size = "D" if encoding.bits == 64 else "F", encoding.size(shape)
        dims = "".join(f"{extent} " for extent in shape)
        own = {f"pardyn{name.title()}": value for name, value in notes.own().items()}
        origin = _xml("info", creator="pardyn", pardynTrajectory=notes.trajectory, **own)
        datum = _xml(
            "scidacRecord", version=1.1, date=time_stamp(), recordtype=0, datatype=f"QDP_{letter}3_ColorMatrix",
            precision=letter, colors=3, spins=1, typesize=6 * encoding.rows * encoding.bits // 8, datacount=4,
        )  # fmt: skip
        plaq, linktr = (f"{traces[name]:.12f}" for name in self.traces)
        texts = [
            ("private-file", _xml("scidacFile", version=1.1, spacetime=4, dims=dims, volfmt=0), lime.BEGINS),
            ("file", origin, lime.ENDS),
            ("private-record", datum, lime.BEGINS),
            ("record", _xml("usqcdInfo", version=1.0, plaq=plaq, linktr=linktr, info="pardyn"), 0),
        ]
        head = b"".join(lime.text_record(f"scidac-{kind}-xml", text, flags) for kind, text, flags in texts)
        head += self._own_records(contents) + lime.header(f"{self.name}-binary-data", size)
        suma, sumb = checksums["links"].split()
        tail = lime.text_record("scidac-checksum", _xml("scidacChecksum", version=1.0, suma=suma, sumb=sumb), lime.ENDS)
        return Frame({"links": len(head)}, {0: head, len(head) + size: tail})

    def fails_in(self, encoding: Encoding) -> str | None:
        cure = "For them, use three rows"
        return (
            f"Grid, Chroma, MILC and tmLQCD cannot read ILDG files with two rows. {cure}"
            if encoding.rows == 2
            else None
        )

    def _own_records(self, contents: Contents) -> bytes:
        encoding, extents = contents.encoding, dict(zip(_EXTENTS, contents.shape, strict=True))
        version, rows = (1.2, 2) if encoding.rows == 2 else (1.0, None)
        form = _xml(
            "ildgFormat" + _NAMESPACE, version=version, field="su3gauge", rows=rows, precision=encoding.bits, **extents
        )
        name = f"lfn://pardyn/{by(contents.shape)}/{contents.notes.trajectory}"
        return lime.text_record("ildg-format", form) + lime.text_record("ildg-data-lfn", name)


@file_format("scidac")
class Scidac(Ildg):
    """The same without ILDG's own records."""

    suffixes, encodings = (".scidac",), (Encoding(">f8"), Encoding(">f4"))

    def fails_in(self, encoding: Encoding) -> str | None:
        return "Grid and tmLQCD cannot read this SciDAC file, as it lacks ILDG's records. For them, use the format ildg"

    def _own_records(self, contents: Contents) -> bytes:
        return b""


def _xml(root: str, /, **children: object) -> str:
    """Every value is a number or a `word`, so none needs escaping."""
    inside = "".join(f"<{name}>{value}</{name}>" for name, value in children.items() if value is not None)
    return f'<?xml version="1.0" encoding="UTF-8"?><{root}>{inside}</{root.split()[0]}>'


def _layout(
    path: Path, records: _Records, data: lime.Record, shape: tuple[int, ...] | None
) -> tuple[tuple[int, ...], Encoding]:
    """From ILDG's record, or SciDAC's, or else from the user's shape and the length of the data."""
    if "ildg-format" in records.by_kind:
        field, rows, precision, *extents = (
            records.tag("ildg-format", name) for name in ("field", "rows", "precision", *_EXTENTS)
        )
        if field not in ("", "su3gauge"):
            raise OtherKindError(f"{path}: holds a field of the kind {field!r}. Give a file of the kind su3gauge.")
        return tuple(map(int, extents)), Encoding(_FLOATS[precision], {"": 3, "3": 3, "2": 2}[rows])
    if dims := records.tag("scidac-private-file-xml", "dims"):
        datatype, precision = (records.tag("scidac-private-record-xml", name) for name in ("datatype", "precision"))
        if datatype and not re.search("colou?r_?matrix", datatype):
            raise OtherKindError(f"{path}: holds a field of the type {datatype!r}. Give a gauge configuration.")
        return tuple(map(int, dims.split())), Encoding(_FLOATS[precision])
    if shape is None:
        raise InputError(f"{path}: holds links, but does not say on which lattice. Give it, as in --shape 8,8,8,16.")
    for encoding in Scidac.encodings:
        if encoding.size(shape) == data.length:
            return shape, encoding
    raise InputError(f"{path}: its {data.length} bytes of links fit no {by(shape)} lattice. Check the shape.")


def _notes(records: _Records) -> Notes:
    """From the records of pardyn, of tmLQCD (xlf-info), of Grid, or of MILC."""

    def own(name: str) -> str:
        return records.tag("scidac-file-xml", f"pardyn{name.title()}")

    xlf = records.text("xlf-info")
    number = re.search(r"trajectory(?: nr ?= ?|>)(\d{1,20})", xlf)
    ensemble = (
        stated_facts(xlf, beta="beta", kappa="kappa", mu="mu")
        or facts(**{name: records.tag("grid-format", f"ensemble_{name}") for name in ("id", "label")})
        or stated_facts(records.text("scidac-record-xml"), beta="gauge.beta11")
    )
    trajectory = own("trajectory") or (number[1] if number else records.tag("grid-format", "sequence_number"))
    return Notes.found(trajectory, own, ensemble)


def _claims(records: _Records) -> Iterator[Claim]:
    """These records are free in form, so what is no number in them is no claim."""
    stated = []
    if "usqcdInfo" in records.text("scidac-record-xml"):
        tags = (("plaquette", "plaq"), ("link_trace", "linktr"))
        stated += [(trace, name, records.tag("scidac-record-xml", name)) for trace, name in tags]
    if match := re.search(r"plaquette ?= ?(\S{1,40})", records.text("xlf-info")):
        stated.append(("plaquette", "xlf-info's plaquette", match[1]))
    for trace, label, text in stated:
        with suppress(ValueError, ArithmeticError):
            claim = Claim.written(trace, label, text)
            if claim.value:  # writers leave 0 for what they did not measure
                yield claim
