from math import prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pardyn import InputError
from pardyn.gauge.loops import _RECTANGLE_STAPLES
from pardyn.lattice.grid import Grid, choose_grid
from pardyn.lattice.layout import Layout, Parity, lane_steps, site_number
from pardyn.lattice.stencil import NEAREST, Connections, Projection, Stencil

PROJECTED = Stencil(NEAREST.offsets, Projection(lambda site, leg, index: site[index], values=1))

extents = st.tuples(*[st.sampled_from([2, 4, 6, 8])] * 4)
rank_counts = st.tuples(*[st.sampled_from([1, 1, 2, 3])] * 4)


def grid_of(local, ranks):
    return Grid(tuple(n * count for n, count in zip(local, ranks, strict=True)), (*ranks, 1))


@given(extents, rank_counts, st.sampled_from([4, 8, 16]))
def test_every_site_once_and_one_parity_a_vector(local, ranks, lanes):
    layout = Layout.widest(grid_of(local, ranks), lanes)
    assert sorted(layout.numbers.ravel()) == list(range(prod(local)))
    assert layout.lanes == min(lanes, 16 if any(n % 4 == 0 for n in local) else 8)
    for parity in (Parity.EVEN, Parity.ODD):
        assert (layout.coordinates[layout.span(parity)].sum(-1) % 2 == parity.value).all()


def test_lanes_avoid_split_axes():
    assert all(step[3] == 0 for step in lane_steps(grid_of((8, 8, 8, 8), (1, 1, 1, 2)), 16))


@given(
    extents,
    rank_counts,
    st.sampled_from([2, 8, 16]),
    st.sampled_from([(NEAREST, Parity.EVEN), (PROJECTED, Parity.ODD), (_RECTANGLE_STAPLES.stencil, Parity.ALL)]),
)
def test_every_leg_finds_its_neighbour(local, ranks, lanes, reading):
    """The halo exchange of any rank grid, played through in NumPy on a field of global site numbers."""
    (stencil, parity), grid = reading, grid_of(local, ranks)
    layout = Layout.widest(grid, 16).narrowed(lanes)
    connections, rank = Connections(grid, layout, stencil, parity), prod(ranks) // 2

    def field(of):
        return site_number(layout.coordinates[layout.span(parity)] + grid.origin(of), grid.shape)

    def views(of):
        """Each is marked with its leg."""
        return (field(of)[:, None] + grid.volume * np.arange(stencil.views)[:, None]).reshape(-1, layout.lanes)

    messages = [views(grid.neighbour(rank, step)).flat[connections.packed[part]] for step, part in connections.routes]
    assembled = np.concatenate([views(rank), *messages]).flat[connections.assembled]
    vectors = np.concatenate([field(rank), *messages, assembled])
    vector, first_lane = np.divmod(connections.table, layout.lanes)
    leg, found = np.divmod(np.take_along_axis(vectors[vector], layout.lane_orders()[first_lane], axis=2), grid.volume)
    assert (leg == (np.arange(vector.shape[1]) % stencil.views * (vector >= len(field(rank))))[..., None]).all()

    centres = layout.coordinates[layout.span(stencil.centres(parity))] + grid.origin(rank)
    assert (found == site_number(centres[:, None] + stencil.offsets[:, None], grid.shape)).all()
    assert sorted(connections.order) == list(range(len(centres)))
    assert (vector[connections.order[: connections.interior]] < len(centres)).all()


def test_a_face_travels_once_even_with_lanes_across_it():
    grid = grid_of((8, 8, 8, 8), (2, 2, 2, 3))
    connections = Connections(grid, Layout.widest(grid, 16), NEAREST, Parity.EVEN)
    assert connections.packed.size == 8 * 8**3 // 2


def test_default_grid_has_least_surface():
    assert choose_grid((8, 8, 8, 32), 4).ranks == (1, 1, 1, 4, 1)
    assert choose_grid((12, 4, 4, 8), 3).ranks == (3, 1, 1, 1, 1)
    assert choose_grid((96, 96, 96, 192), 4096).local_volume == 96**3 * 192 // 4096


def test_a_rank_count_that_does_not_fit_lists_those_that_do():
    with pytest.raises(InputError, match=r"rank counts: 1, 2, 4, 8, 16\."):
        choose_grid((4, 4, 4, 4), 3)


def test_slices_need_not_divide_evenly():
    grid = Grid((4, 4, 4, 4), (1, 1, 1, 2, 3))
    assert [list(grid.slices(rank, 7)) for rank in (0, 1, 2, 5)] == [[0, 1], [0, 1], [2, 3], [4, 5, 6]]


def test_site_numbers_beyond_32_bits():
    assert site_number(np.array([511, 511, 511, 1023]), (512, 512, 512, 1024)) == 2**37 - 1
