import re
import resource
import xml.etree.ElementTree as ET

import numpy as np
import pytest

import pardyn
from pardyn.io.formats import FORMATS
from tests import foreign
from tests.launch import cli, long, python, refused

pytestmark = pytest.mark.filterwarnings("ignore:.*has no checksum")

VARIANTS = {
    f"{name}-{encoding.precision}-{encoding.rows}-{encoding.byte_order}": (name, encoding)
    for name, kind in FORMATS.items()
    for encoding in kind.encodings
}
WRITE_ALL = """
import sys, pardyn
from tests.io.test_writing import write_all
write_all(sys.argv[1], pardyn.Lattice((4, 6, 4, 12), [int(n) for n in sys.argv[2:]]))
"""


def write(path, links, variant):
    name, encoding = VARIANTS[variant]
    options = {key: getattr(encoding, key) for key in ("precision", "rows", "byte_order")}
    pardyn.write_links(path, links, name, **options)
    return path


def write_all(folder, lattice):
    for variant in VARIANTS:
        write(f"{folder}/{variant}", pardyn.GaugeField.hot(lattice, seed=1), variant)


def timeless(path):
    return re.sub(rb"\w{3} \w{3} [ \d]\d \d\d:\d\d:\d\d \d{4} UTC", b"", path.read_bytes())


@pytest.mark.parametrize("variant", VARIANTS)
def test_round_trip(tmp_path, formula_links, formula_array, variant):
    path, (name, encoding) = write(tmp_path / "é 1", formula_links, variant), VARIANTS[variant]
    error = np.abs(pardyn.read_links(path).local_array() - formula_array).max()
    assert error <= (1e-6 if encoding.bits == 32 else 1e-14 if encoding.rows == 2 else 0)
    assert (formula_links.local_array() == formula_array).all()
    (described,) = cli("info", path, "--json").json()
    assert "{format}-{precision}-{rows}-{byte_order}".format(**described) == variant
    if name == "nersc":
        assert f"\nPLAQUETTE = {described['plaquette']:.12f}\n".encode() in path.read_bytes()
    if name != "openqcd":
        assert foreign.payload(formula_array, *encoding) in path.read_bytes()


def test_the_same_bytes_as_other_writers(tmp_path, formula_links, formula_array):
    ours = write(tmp_path / "ours", formula_links, "openqcd-double-3-little").read_bytes()
    theirs = foreign.write_openqcd(tmp_path / "theirs", formula_array).read_bytes()
    assert (ours[:16], ours[24:]) == (theirs[:16], theirs[24:])
    assert np.frombuffer(ours[16:24]) == pytest.approx(np.frombuffer(theirs[16:24]), abs=2e-15)
    ours = write(tmp_path / "ours", formula_links, "milc-single-3-little").read_bytes()
    theirs = foreign.write_milc(tmp_path / "theirs", formula_array).read_bytes()
    assert (ours[:20], ours[84:]) == (theirs[:20], theirs[84:])


def test_all_xml_is_well_formed(tmp_path, formula_links):
    content = write(tmp_path / "<&>", formula_links, "ildg-double-3-big").read_bytes()
    roots = [ET.fromstring(text).tag.split("}")[-1] for text in re.findall(rb"<\?xml[^\0]*", content)]
    assert roots == ["scidacFile", "info", "scidacRecord", "usqcdInfo", "ildgFormat", "scidacChecksum"]


@pytest.mark.parametrize("grid", [(1, 3, 1, 1), long((2, 1, 1, 1, 2))])
def test_bytes_do_not_depend_on_ranks(tmp_path, grid):
    for folder in ("one", "many"):
        (tmp_path / folder).mkdir()
    write_all(tmp_path / "one", pardyn.Lattice((4, 6, 4, 12)))
    outcome = python("-c", WRITE_ALL, tmp_path / "many", *grid, ranks=np.prod(grid))
    assert outcome.status == 0, outcome.err
    for variant in VARIANTS:
        assert timeless(tmp_path / "one" / variant) == timeless(tmp_path / "many" / variant)


def test_convert_goes_through_every_format(tmp_path, formula_array):
    path = foreign.write_nersc(tmp_path / "start", formula_array, SEQUENCE_NUMBER=7, PARDYN_SEED=3)
    for name in ("a.ILDG", "b.scidac", "c.h5", "d.nersc", "e.openqcd", "f.lime"):
        assert cli("convert", path, path := tmp_path / name).status == 0
    assert (pardyn.read_links(path).local_array() == formula_array).all()
    (described,) = cli("info", tmp_path / "d.nersc", "--json").json()
    assert (described["trajectory"], described["seed"]) == (7, 3)
    assert cli("convert", path, tmp_path / "g.h5", "--format", "MILC", "--json").json()["format"] == "milc"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("in.nersc", "input file itself"),
        ("./link.nersc", "input file itself"),
        ("out", "--format"),
        ("out --format lime2", "nersc"),
        ("out.milc --precision double", "single"),
        ("out.ildg --byte-order little", "big"),
        ("absent/out.h5", "no such folder"),
        (". --format hdf5", "folder"),
    ],
)
def test_conversions_that_are_refused(tmp_path, formula_array, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    before = foreign.write_nersc(tmp_path / "in.nersc", formula_array).read_bytes()
    (tmp_path / "link.nersc").symlink_to("in.nersc")
    assert refused(cli("convert", "in.nersc", *arguments.split()), cause)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"in.nersc": before, "link.nersc": before}


@pytest.mark.parametrize("name", FORMATS)
def test_a_failed_write_leaves_the_old_file(tmp_path, formula_links, name):
    pardyn.write_links(tmp_path / "links", formula_links, name)
    before, limits = (tmp_path / "links").read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) - 1000, limits[1]))
    try:
        with pytest.raises(pardyn.RunError, match="links: cannot be written"):
            pardyn.write_links(tmp_path / "links", pardyn.GaugeField.cold(formula_links.lattice), name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"links": before}
