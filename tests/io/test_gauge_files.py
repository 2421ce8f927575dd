import zlib

import h5py
import numpy as np
import pytest

import pardyn
from pardyn import InputError, read_links, write_links
from pardyn.io import hdf5
from tests.launch import pardyn_process
from tests.reference import write_nersc


@pytest.mark.parametrize(
    ("name", "plaquette", "tolerance"),
    [
        ("szin_4x4x4x4.nersc", 0.038242289324, 1e-7),
        ("grid_4x4x4x8.nersc", 0.5538045668407963, 1e-13),
        ("grid_4x4x4x8_two_row.nersc", 0.5538045668407963, 1e-13),
        ("wilson_b5.6_k0.156_8x8x8x8.nersc", 0.5759823303, 1e-10),
    ],
)
def test_other_codes_files(gauge_files, name, plaquette, tolerance):
    assert pardyn.plaquette(read_links(gauge_files / name)) == pytest.approx(plaquette, abs=tolerance)


@pytest.mark.parametrize("rows", [2, 3])
@pytest.mark.parametrize(
    ("floats", "header"),
    [
        *((floats, {}) for floats in (">f8", "<f8", ">f4", "<f4")),
        (">f4", {"FLOATING_POINT": None}),
        (">f4", {"FLOATING_POINT": "IEEE32"}),
        ("<f4", {"FLOATING_POINT": "IEEE32"}),
        ("<f8", {"FLOATING_POINT": "ieee64\r", "ENSEMBLE_LABEL": "a = b", "PLAQUETTE": "5.778e-1"}),
    ],
)
def test_nersc_variants(tmp_path, formula_lattice, formula_array, rows, floats, header):
    links = read_links(write_nersc(tmp_path / "links", formula_array, rows, floats, **header), formula_lattice)
    assert np.abs(links.local_array() - formula_array).max() < (1e-14 if floats[2] == "8" else 1e-6)


def test_nersc_without_checksum_is_a_warning(tmp_path, formula_array):
    with pytest.warns(UserWarning, match="no checksum"):
        read_links(write_nersc(tmp_path / "links", formula_array, CHECKSUM=None))


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ({"CHECKSUM": "1234567"}, "checksum"),
        ({"PLAQUETTE": "0.577"}, None),
        ({"PLAQUETTE": "0.5770000"}, "PLAQUETTE"),
        ({"PLAQUETTE": "nan"}, "PLAQUETTE"),
        ({"DIMENSION_1": 4, "DIMENSION_2": 6}, "PLAQUETTE"),
        ({"DIMENSION_1": 3, "DIMENSION_2": 8}, "odd"),
        ({"DIMENSION_4": 10**12}, "cut short"),
        ({"DIMENSION_4": None}, "no DIMENSION_4"),
        ({"DATATYPE": "4D_SU2_GAUGE_2x2"}, "DATATYPE"),
        ({"FLOATING_POINT": "TIDSP32"}, "FLOATING_POINT"),
        ({"FLOATING_POINT": "IEEE64LITTLE"}, "checksum"),
    ],
)
def test_nersc_headers_are_checked(tmp_path, formula_array, header, cause):
    path = write_nersc(tmp_path / "links", formula_array, **header)
    if cause is None:  # few digits are held to few digits
        assert read_links(path).lattice.shape == (6, 4, 4, 8)
    else:
        with pytest.raises(InputError, match=cause):
            read_links(path)


def test_files_that_hold_no_links(tmp_path, formula_array):
    (tmp_path / "empty").touch()
    h5py.File(tmp_path / "foreign", "w").close()
    write_nersc(tmp_path / "scaled", 1.01 * formula_array)
    causes = {
        "empty": "no gauge file",
        "foreign": "not one of",
        "scaled": "SU",
        "absent": "cannot be read",
        "": "direct",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_links(tmp_path / name)


def test_hdf5_is_as_documented(tmp_path, formula_links, formula_array):
    write_links(tmp_path / "links.h5", formula_links)
    sums = [0, 0]
    for number, site in enumerate(formula_array.reshape(-1, 36)):
        crc = zlib.crc32(site)
        for k, shift in enumerate((number % 29, number % 31)):
            sums[k] ^= (crc << shift | crc >> 32 - shift) & 0xFFFFFFFF
    with h5py.File(tmp_path / "links.h5") as file:
        assert (file["links"][...] == formula_array).all()
        assert (file.attrs["format_version"], file.attrs["checksum"]) == (1, "{:08x} {:08x}".format(*sums))
    assert (read_links(tmp_path / "links.h5").local_array() == formula_array).all()


def test_damaged_hdf5(tmp_path, formula_links):
    path = tmp_path / "links.h5"
    write_links(path, formula_links)
    whole = path.read_bytes()
    middle = len(whole) // 2
    for content, cause in (
        (whole[:middle], "cut short"),
        (whole[:middle] + b"pardyn" + whole[middle + 6 :], "checksum"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            read_links(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="Upgrade"):
        read_links(path)


def test_a_failed_write_leaves_the_old_file(tmp_path, formula_links, formula_array, monkeypatch):
    def full_disk(*_):
        raise pardyn.RunError("no space")

    write_links(tmp_path / "links.h5", formula_links)
    monkeypatch.setattr(hdf5, "write_slab", full_disk)
    with pytest.raises(pardyn.RunError):
        write_links(tmp_path / "links.h5", pardyn.GaugeField.cold(formula_links.lattice))
    assert [path.name for path in tmp_path.iterdir()] == ["links.h5"]
    assert (read_links(tmp_path / "links.h5").local_array() == formula_array).all()


def test_reading_on_several_ranks(tmp_path, formula_links, formula_array):
    write_links(tmp_path / "links.h5", formula_links)
    files = tmp_path / "links.h5", write_nersc(tmp_path / "links.nersc", formula_array, rows=2, floats="<f4")
    three = pardyn_process("measure", *files, "--json", "--ranks", "3,1,1,1", ranks=3).json()
    assert [record["plaquette"] for record in three] == [pardyn.plaquette(read_links(file)) for file in files]
