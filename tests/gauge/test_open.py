"""The gauge field with open boundaries: its action, observables, flow and files."""

from itertools import permutations

import numpy as np
import pytest
from scipy.linalg import expm

import pardyn
from pardyn import GaugeAction, GaugeField
from pardyn.smearing import Stout
from tests import dense, reference
from tests.launch import cli, refused

SHAPE = (6, 4, 4, 8)


@pytest.fixture(scope="module")
def lattice():
    return pardyn.Lattice(SHAPE, time_boundary="open")


@pytest.fixture
def links(lattice, formula_array):
    return GaugeField.from_array(lattice, formula_array)


def loops(array, long_side, cg):
    """For each orientation and site: Re tr/3, and the weight."""
    for mu, nu in permutations(range(1, 5), 2):
        steps = [mu] * long_side + [nu] + [-mu] * long_side + [-nu]
        traces = np.trace(reference.along(array, steps), axis1=-2, axis2=-1).real / 3
        weights = np.full(traces.shape, 0.5 * long_side)  # each plaquette comes twice
        if 4 in (mu, nu):
            weights[-steps.count(4) :] = 0
        else:
            weights[[0, -1]] *= cg / 2
        yield traces, weights


def test_the_plaquette_of_a_separate_code(links):
    assert pardyn.plaquette(links) == pytest.approx(0.5764987698035606, rel=1e-13)


def test_the_action_a_propagator_and_the_flow_of_openqcd():
    """Version 2.4.2 read these links from pardyn's file. Its axes have the other orientation, and so has its charge."""
    shape, source = (4, 4, 4, 8), (0, 0, 0, 2)
    links = GaugeField.from_array(pardyn.Lattice(shape, time_boundary="open"), reference.formula_field(shape))
    assert GaugeAction(3.8, "symanzik", cg=1.1).value(links) == pytest.approx(6435.140344166986, rel=1e-13)
    fermion = pardyn.Wilson(kappa=0.137, csw=1.955242, cf=1.1, clover="exponential")
    pion = [1.457105401527923, 0.2516518600013975, 0.2073148487305497, 0.2110130258221129, 0.1589543720746306]
    assert pardyn.pion(links, fermion, source=source) == pytest.approx([*pion, 0, 0, 0.2098559245771888], rel=1e-10)
    flowed = pardyn.flow(links, 0.2, interval=0.2)
    found = [flowed.plaquette[-1], 64 * flowed.energy_by_time[1][-1], -flowed.charge_by_time[6][-1]]
    assert found == pytest.approx([0.9619184619618455, 19.85137674540554, 5.320034008345673e-04], rel=1e-11)


def test_action_and_means_against_numpy(links, formula_array):
    plaquettes, rectangles = (sum((w * (1 - t)).sum() for t, w in loops(formula_array, n, 1.3)) for n in (1, 2))
    expected = 2.5 * ((1 + 8 * 0.331) * plaquettes - 0.331 * rectangles)
    assert GaugeAction(2.5, "iwasaki", cg=1.3).value(links) == pytest.approx(expected, rel=1e-13)
    traces, weights = zip(*loops(formula_array, 2, 1.0), strict=True)
    assert pardyn.rectangle(links) == pytest.approx(np.average(traces, weights=weights), rel=1e-13)
    assert pardyn.polyakov(links) == 0


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_the_plaquette_by_time(boundary, formula_array):
    lattice, array = pardyn.Lattice(SHAPE, time_boundary=boundary), formula_array.copy()
    assert pardyn.plaquette_by_time(GaugeField.cold(lattice)) == pytest.approx([1] * 8)
    by_time = pardyn.plaquette_by_time(links := GaugeField.from_array(lattice, array))
    end = 0.5 if lattice.is_open else 1
    assert np.average(by_time, weights=[end, *[1] * 6, end]) == pytest.approx(pardyn.plaquette(links), rel=1e-13)
    array[2, 0, 0, 0, 3] = np.eye(3)
    moved = np.subtract(pardyn.plaquette_by_time(GaugeField.from_array(lattice, array)), by_time)
    assert list(np.flatnonzero(moved)) == [2, 3]


def test_the_missing_links_stay_zero(lattice):
    hmc = pardyn.HMC([pardyn.Level([GaugeAction(3.0, "symanzik")], steps=8)], length=0.5)
    for links in (GaugeField.cold(lattice), GaugeField.hot(lattice, 1)):
        assert hmc.update(links, 1, warm_up=True).accepted
        for field in (links, Stout(0.1, 2)(links)):
            assert not field.local_array()[-1, ..., 3, :, :].any()
            assert field.is_unitary(1e-25)
    assert Stout(0.1)(links).local_array() == pytest.approx(reference.stout(links.local_array(), 0.1, 1), abs=1e-13)


def test_the_flow_is_that_of_the_action_at_twice_the_speed_on_the_boundary(links, formula_array):
    array, step = dense.cut_open(formula_array), 1e-6
    staples = np.stack([reference.detours(array, mu, 1) for mu in range(4)], axis=4)
    for mu in range(3):
        staples[[0, -1], ..., mu, :, :] += sum(reference.along(array, [t, mu + 1, -t]) for t in (4, -4))[[0, -1]]
    moved = expm(step * reference.traceless_antihermitian(staples @ reference.dagger(array))) @ array
    expected = pardyn.plaquette(GaugeField.from_array(links.lattice, moved)) - pardyn.plaquette(links)
    assert np.diff(pardyn.flow(links, step).plaquette) == pytest.approx([expected], rel=1e-4)


def test_the_flow_by_time(links, formula_links):
    found, periodic = pardyn.flow(links, 0.1), pardyn.flow(formula_links, 0.1)
    assert periodic.energy_by_time is None
    assert np.mean(found.energy_by_time, axis=0) == pytest.approx(found.energy_clover, rel=1e-13)
    assert np.sum(found.charge_by_time, axis=0) == pytest.approx(found.topological_charge, rel=1e-12)
    assert found.energy_middle == pytest.approx(np.mean(found.energy_by_time[2:6], axis=0), rel=1e-13)
    assert not np.any([found.energy_by_time[0], found.energy_by_time[-1]])


@pytest.mark.parametrize("form", ["hdf5", "nersc", "ildg", "milc", "openqcd"])
def test_files_keep_the_boundary(form, links, formula_links, tmp_path):
    path, periodic = tmp_path / "open", tmp_path / "periodic"
    pardyn.write_links(path, links, form)
    pardyn.write_links(periodic, formula_links, form)
    assert cli("convert", path, tmp_path / "back.nersc", "--rows", "2").status == 0
    for file in (path, tmp_path / "back.nersc"):
        (info,) = cli("info", file, "--json").json()
        assert (info["time_boundary"], info["plaquette"]) == ("open", pytest.approx(pardyn.plaquette(links), abs=1e-7))
    with pytest.warns(UserWarning, match="no checksum") if form == "openqcd" else np.errstate():
        read = pardyn.read_links(path)
        with pytest.raises(pardyn.InputError, match='time_boundary = "open"'):
            pardyn.read_links(path, formula_links.lattice)
        with pytest.raises(pardyn.InputError, match='time_boundary = "periodic"'):
            pardyn.read_links(periodic, links.lattice)
    assert read.lattice.is_open
    assert read.local_array() == pytest.approx(links.local_array(), abs=1e-6 if form == "milc" else 0)


def test_a_file_whose_end_is_zeros_is_damaged_and_not_open(formula_links, tmp_path):
    pardyn.write_links(path := tmp_path / "links", formula_links, "openqcd")
    kept = path.read_bytes()[: -2 * 96 * 576]
    path.write_bytes(kept.ljust(path.stat().st_size, b"\0"))
    assert refused(cli("info", path), "damaged")


@pytest.mark.parametrize(
    "task",
    [
        lambda links: pardyn.OneLoopSymanzik(6.0, 0.86, 4).value(links),
        *(
            lambda links, fermion=fermion: pardyn.pion(links, fermion, source=(0, 0, 0, 2))
            for fermion in (pardyn.Staggered(mass=0.1), pardyn.Hisq(mass=0.1), pardyn.DomainWall(mass=0.1, ls=4))
        ),
        lambda links: pardyn.low_spectrum(links, pardyn.Overlap(mass=0.1)),
    ],
)
def test_other_actions_refuse(task, links):
    with pytest.raises(pardyn.InputError, match="cannot have open boundaries"):
        task(links)
