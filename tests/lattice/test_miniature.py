"""A miniature's accounts against what a rank of the large lattice really allocates."""

import gc
import warnings
import weakref
from math import prod

import pytest

import pardyn
from pardyn.gauge.loops import add_loop_force
from pardyn.lattice.field import Field
from pardyn.lattice.grid import Grid
from pardyn.lattice.halo import Halo
from pardyn.lattice.layout import Parity
from pardyn.lattice.miniature import Miniature
from pardyn.lattice.noise import Noise
from pardyn.lattice.tabled import HaloRoom
from pardyn.lattice.world import World
from pardyn.simd.algebra import ColourVector
from pardyn.smearing import Fat7, LepageNaik


class OneOf(World):
    """A rank whose messages go nowhere."""

    def __init__(self, size):
        self.size = size


def trajectory(lattice):
    quarks = pardyn.Quarks(pardyn.Wilson(mass=0.5), "q", 1, hasenbusch=[1.0], spectral_range=[0.01, 4.0])
    hmc = pardyn.HMC([pardyn.Level([pardyn.GaugeAction(5.6), quarks], steps=1)], length=0.1)
    hmc.update(pardyn.GaugeField.cold(lattice), 1)


def test_it_counts_the_fields_of_a_trajectory():
    large = pardyn.Lattice((4, 4, 6, 8))
    miniature = Miniature(large.grid)
    miniature.rehearse(lambda: trajectory(miniature))
    trajectory(large)
    large.kept.clear()  # so that all fields are back in the pool
    gc.collect()
    allocated = sum(block.bytes.size for blocks in large.pool._free.values() for block in blocks)
    assert miniature.field_bytes == pytest.approx(allocated, rel=0.01)


def exchanges(lattice):
    links = pardyn.GaugeField.cold(lattice)
    hopping = pardyn.Wilson(mass=0.1).on(links).hopping
    yield
    hopping(Field.zero(lattice.space(ColourVector, 4, Parity.ODD, 32, ls=6)))
    yield
    for rectangle in (None, 1.0):
        add_loop_force(Noise(1, 1).gaussian(pardyn.gauge.links.algebra_space(lattice)), links, 1.0, rectangle)
        yield
    smeared_force(links)
    yield


def smeared_force(links):
    force = Field.zero(pardyn.gauge.links.algebra_space(links.lattice))
    with Fat7().then(LepageNaik()).pulled_back(force, links):
        pass


@pytest.mark.parametrize("ranks", [(1, 1, 1, 2, 1), (1, 1, 3, 4, 2), (1, 2, 2, 2, 1), (4, 4, 4, 4, 1)])
def test_it_counts_the_halos_of_the_large_grid(ranks):
    shape = tuple(count * extent for count, extent in zip(ranks, (8, 6, 8, 12), strict=False))
    large = pardyn.Lattice(shape, ranks, _world=OneOf(prod(ranks)))
    miniature = Miniature(large.grid)
    for _ in zip(exchanges(large), exchanges(miniature), strict=True):
        allocated = sum(halo.bytes for halo in large.kept.values() if isinstance(halo, Halo))
        allocated += large.keep(HaloRoom, HaloRoom).block.bytes.size
        assert miniature.halo_bytes == pytest.approx(allocated, rel=0.1)


def test_formulas_send_few_ghosts_and_leave_one_block_of_them():
    """With one stencil for all fields of a pass, and buffers for each halo, they would take 190 sets of links."""
    lattice = pardyn.Lattice((16, 16, 16, 16), (2, 2, 2, 2), _world=OneOf(16))
    links, room = pardyn.GaugeField.cold(lattice), lattice.keep(HaloRoom, HaloRoom)
    Fat7()(links)
    outgrown = weakref.ref(room.block.bytes.base)
    smeared_force(links)
    assert outgrown() is None
    block = room.block
    smeared_force(links)
    assert room.block is block
    assert block.bytes.size < 50 * links.space.bytes


def test_slices_are_shared_among_ranks():
    miniature = Miniature(Grid((32, 32, 32, 64), (1, 1, 2, 4, 3)))
    Field(miniature.space(ColourVector, 4, Parity.EVEN, ls=8))
    assert miniature.field_bytes == 32 * 32 * 16 * 16 // 2 * 3 * 192


def test_a_task_that_warns_fails_or_never_ends_is_counted_as_far_as_it_gets():
    miniature = Miniature(Grid((16,) * 4, (1,) * 5))
    space = miniature.space(ColourVector, 4, ls=64)

    def fails():
        warnings.warn(f"only here is {Field(space)} a problem", stacklevel=1)
        raise pardyn.RunError("singular")

    def endless():
        while True:
            Field.zero(space).copy()

    with warnings.catch_warnings(record=True, action="always") as seen:
        for count, task in enumerate((fails, endless), 1):
            miniature.rehearse(task)
            assert miniature.field_bytes == count * 16**4 * 64 * 192
    assert not seen
