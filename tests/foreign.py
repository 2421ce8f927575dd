"""Gauge files as other codes write them, made from global arrays with none of pardyn's code."""

import struct
import zlib
from functools import reduce
from operator import xor

import numpy as np

from tests.reference import ahead, wilson_loop


def payload(links, floats, rows=3):
    return np.ascontiguousarray(links[..., :rows, :]).view(float).astype(floats).tobytes()


def rotated_sums(words):
    return [reduce(xor, ((w << i % m | w >> 32 - i % m) & 0xFFFFFFFF for i, w in enumerate(words))) for m in (29, 31)]


def scidac_sums(data, sites):
    return rotated_sums([zlib.crc32(site) for site in np.frombuffer(data, np.uint8).reshape(sites, -1)])


def write_nersc(path, links, rows=3, floats=">f8", **changes):
    """A NERSC file; `changes` replace header entries, or drop those given as None."""
    data = payload(links, floats, rows)
    header = {
        "DATATYPE": "4D_SU3_GAUGE_3x3" if rows == 3 else "4D_SU3_GAUGE",
        **{f"DIMENSION_{axis + 1}": links.shape[3 - axis] for axis in range(4)},
        "CHECKSUM": f"{np.frombuffer(data, floats[0] + 'u4').sum(dtype=np.uint32):x}",
        "PLAQUETTE": f"{wilson_loop(links, 1):.10f}",
        "FLOATING_POINT": f"IEEE{8 * int(floats[2])}{'BIG' if floats[0] == '>' else 'LITTLE'}",
    } | changes
    lines = ["BEGIN_HEADER", *(f"{key} = {value}" for key, value in header.items() if value is not None), "END_HEADER"]
    path.write_bytes("\n".join([*lines, ""]).encode() + data)
    return path


def write_lime(path, links, floats=">f8", rows=3, kind="ildg", **changes):
    """`changes` replace records, named with _ for -, or drop those given as None. No message flag is set."""
    data, (lt, lz, ly, lx) = payload(links, floats, rows), links.shape[:4]
    precision = f"{'<rows>2</rows>' * (rows == 2)}<precision>{8 * int(floats[2])}</precision>"
    described = {
        "ildg": {"ildg_format": f"\n<ildgFormat a=>{precision}<lx>{lx}</lx><ly>{ly}</ly><lz>{lz}</lz><lt> {lt}</lt>\0"},
        "scidac": {
            "scidac_private_file_xml": f"<scidacFile><dims>{lx} {ly} {lz} {lt} </dims></scidacFile>",
            "scidac_private_record_xml": f"<precision>{'D' if floats[2] == '8' else 'F'}</precision>",
        },
    }
    checksum = "<suma>{:x}</suma><sumb>{:x}</sumb>".format(*scidac_sums(data, lx * ly * lz * lt))
    records = {"xlf_info": None, **described[kind], f"{kind}_binary_data": data, "scidac_checksum": checksum} | changes
    with path.open("wb") as file:
        for name, content in ((name, content) for name, content in records.items() if content is not None):
            raw = content.encode() if isinstance(content, str) else content
            file.write(struct.pack(">IHHQ128s", 0x456789AB, 1, 0, len(raw), name.replace("_", "-").encode()))
            file.write(raw + bytes(-len(raw) % 8))
    return path


def write_milc(path, links, order="<", sites=None, magic=20103, sums=None):
    """`sites` lists the number of each stored site."""
    stored = links if sites is None else links.reshape(-1, 4, 3, 3)[sites]
    data = payload(stored, f"{order}f4")
    head = struct.pack(f"{order}5i64si", magic, *links.shape[3::-1], b"some time", sites is not None)
    listed = b"" if sites is None else np.asarray(sites, f"{order}i4").tobytes()
    sums = sums or rotated_sums(np.frombuffer(data, f"{order}u4").tolist())
    path.write_bytes(head + listed + struct.pack(f"{order}2I", *sums) + data)
    return path


def write_openqcd(path, links, look_alike=False):
    """The `look_alike` is DDalphaAMG's."""
    pairs = np.stack([u for mu in (3, 0, 1, 2) for u in (links[..., mu, :, :], ahead(links[..., mu, :, :], mu, -1))], 4)
    pairs = pairs.transpose(0, 3, 2, 1, 4, 5, 6)
    stored = links[..., ::-1, :, :] if look_alike else pairs[np.indices(pairs.shape[:4]).sum(0) % 2 == 1]
    path.write_bytes(struct.pack("<4id", *pairs.shape[:4], 3 * wilson_loop(links, 1)) + payload(stored, "<f8"))
    return path
