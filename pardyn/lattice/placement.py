"""Which process takes which place in the grid of ranks: each node gets a compact tile, so most halos stay inside it."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from math import prod

from pardyn.lattice.grid import Grid


def crossing(grid: Grid, tile: Sequence[int]) -> float:
    """What leaves a node for each of its sites, in half spinors of one hopping term.

    Along s a product sends each whole spinor out and back, to all other ranks alike.
    """
    faces = zip(grid.local_shape, tile, grid.ranks, strict=False)
    return sum(2 / (extent * own) for extent, own, ranks in faces if own < ranks) + 4 * (1 - tile[4] / grid.ranks[4])


def places(grid: Grid, nodes: Sequence[int]) -> list[int]:
    """For each process its rank in the `grid`, given a label of each one's node. Process 0 stays rank 0.

    Unless equal tiles fill the grid, the processes of each node are merely put in a row.
    """
    members = defaultdict[int, list[int]](list)
    for process, node in enumerate(nodes):
        members[node].append(process)
    sizes = {len(group) for group in members.values()}
    divisors = ([n for n in range(1, ranks + 1) if ranks % n == 0] for ranks in grid.ranks)
    tiles = [tile for tile in product(*divisors) if {prod(tile)} == sizes]
    tile = min(reversed(tiles), key=lambda tile: crossing(grid, tile), default=grid.ranks)

    def tile_of(rank: int) -> list[int]:
        return [at // own for at, own in zip(grid.position(rank), tile, strict=True)][::-1]

    in_turn = (process for group in members.values() for process in group)
    return [rank for _, rank in sorted(zip(in_turn, sorted(range(len(nodes)), key=tile_of), strict=True))]
