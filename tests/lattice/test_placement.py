from math import prod

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pardyn
from pardyn.lattice.grid import Grid, choose_grid
from pardyn.lattice.placement import places
from pardyn.lattice.stencil import NEAREST
from tests.launch import python


def share_leaving(grid, nodes, ranks):
    """Of all halo sites, counted message by message."""
    node_of, leaving, total = dict(zip(ranks, nodes, strict=True)), 0, 0
    for rank in ranks:
        for step in NEAREST.offsets:
            if (peer := grid.neighbour(rank, step)) != rank:
                total += (face := grid.local_volume // grid.local_shape[abs(step).argmax()])
                leaving += face * (node_of[peer] != node_of[rank])
    return leaving / total


@pytest.mark.parametrize(
    "node_of", [lambda process: process // 16, lambda process: process % 16], ids=["rows", "dealt"]
)
def test_each_node_gets_a_compact_tile(node_of):
    """16 ranks in a row of a 4⁴ grid send half of their halos away, and no tile sends less."""
    grid, nodes = choose_grid((32,) * 4, 256), [node_of(process) for process in range(256)]
    assert share_leaving(grid, nodes, places(grid, nodes)) == 0.5


def test_a_tile_beats_a_row():
    grid, nodes = choose_grid((64,) * 4, 4096), [process // 16 for process in range(4096)]
    assert share_leaving(grid, nodes, range(4096)) == 0.625
    assert share_leaving(grid, nodes, places(grid, nodes)) == 0.5


def test_the_fifth_dimension_stays_on_a_node():
    grid, nodes = Grid((8,) * 4, (1, 1, 2, 2, 4)), [process // 4 for process in range(16)]
    assert len({(node, grid.position(rank)[:4]) for node, rank in zip(nodes, places(grid, nodes), strict=True)}) == 4


@given(st.lists(st.integers(1, 3), min_size=5, max_size=5), st.randoms(), st.integers(1, 5))
def test_any_nodes_fill_the_grid_and_keep_the_root(ranks, random, count):
    nodes = [process % count for process in range(prod(ranks))]
    random.shuffle(nodes)
    found = places(Grid((12,) * 4, tuple(ranks)), nodes)
    assert (found[0], sorted(found)) == (0, list(range(prod(ranks))))


ON_TWO_NODES = """
import pardyn
from pardyn.lattice.world import world
world().nodes = [0, 1, 0, 1]
lattice = pardyn.Lattice((4, 4, 8, 8), (1, 1, 2, 2), threads=1)
assert lattice.rank == [0, 2, 1, 3][world().rank]
links = pardyn.GaugeField.hot(lattice, 1)
pardyn.write_links("links.h5", links)
value = pardyn.plaquette(pardyn.read_links("links.h5", lattice))
if not world().rank:
    print(value.hex())
"""


def test_rearranged_ranks_give_the_same_field_and_file(tmp_path):
    outcome, links = (
        python("-c", ON_TWO_NODES, ranks=4, cwd=tmp_path),
        pardyn.GaugeField.hot(pardyn.Lattice((4, 4, 8, 8)), 1),
    )
    assert outcome == (0, f"{pardyn.plaquette(links).hex()}\n", "")
    assert (pardyn.read_links(tmp_path / "links.h5").local_array() == links.local_array()).all()
