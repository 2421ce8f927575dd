"""Which rank holds which part of the lattice. Plain integers only, so that a run can be planned without starting it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

from pardyn._errors import InputError

AXES = "xyzt"
_PREFERRED_EDGES = (4, 3, 5, 6, 2)
_WORTH_WHOLE_BLOCKS = 1.2  # times the surface


@dataclass(frozen=True)
class Grid:
    """A lattice of `shape` (x, y, z, t) over `ranks` (x, y, z, t, s). Rank numbers run fastest in x, slowest in s."""

    shape: tuple[int, ...]
    ranks: tuple[int, ...]

    @property
    def volume(self) -> int:
        return prod(self.shape)

    @property
    def local_shape(self) -> tuple[int, ...]:
        return tuple(extent // ranks for extent, ranks in zip(self.shape, self.ranks[:4], strict=True))

    @property
    def local_volume(self) -> int:
        return prod(self.local_shape)

    def position(self, rank: int) -> tuple[int, ...]:
        return tuple(rank // prod(self.ranks[:axis]) % self.ranks[axis] for axis in range(5))

    def origin(self, rank: int) -> tuple[int, ...]:
        """The global coordinates of a rank's first site."""
        return tuple(at * extent for at, extent in zip(self.position(rank)[:4], self.local_shape, strict=True))

    def neighbour(self, rank: int, step: Sequence[int]) -> int:
        """The rank that is `step` ranks away in space-time and holds the same slices."""
        moved = (at + by for at, by in zip(self.position(rank), (*step, 0), strict=True))
        return sum(at % self.ranks[axis] * prod(self.ranks[:axis]) for axis, at in enumerate(moved))

    def slices(self, rank: int, ls: int) -> range:
        """A rank's share of a fifth dimension of extent `ls`, which need not divide evenly."""
        ranks, at = self.ranks[4], self.position(rank)[4]
        if ranks > ls:
            raise InputError(f"ranks: {ranks} ranks cannot share {ls} slices. Use at most {ls} along s.")
        return range(ls * at // ranks, ls * (at + 1) // ranks)


def check_shape(shape: Sequence[int]) -> tuple[int, ...]:
    """`shape` as a tuple, or a ValueError that gives the cause and the cure."""
    if isinstance(shape, str):
        raise ValueError(f"{shape!r} is text. Give four numbers, as in (16, 16, 16, 32)")
    if len(shape) != 4:
        raise ValueError(f"has {len(shape)} extents. Give four, in the order x, y, z, t")
    for axis, extent in zip(AXES, shape, strict=True):
        if extent < 2:
            raise ValueError(f"the {axis} extent is {extent}. Use an even number, 2 or more")
        if extent % 2:
            raise ValueError(
                f"the {axis} extent {extent} is odd, and the lattice is split into even and odd sites. "
                f"Use {extent - 1} or {extent + 1}"
            )
    return tuple(map(int, shape))


def _divisors(extent: int) -> list[int]:
    """The numbers of ranks that leave an even local extent."""
    return [ranks for ranks in range(1, extent // 2 + 1) if extent % (2 * ranks) == 0]


def _grids(shape: Sequence[int]) -> Iterator[tuple[int, ...]]:
    return product(*map(_divisors, shape))


def _surface(shape: Sequence[int], ranks: Sequence[int]) -> int:
    local = [extent // count for extent, count in zip(shape, ranks, strict=True)]
    return sum(prod(local) // extent for extent, count in zip(local, ranks, strict=True) if count > 1)


def by(numbers: Sequence[int]) -> str:
    return "x".join(map(str, numbers))


def choose_block(shape: Sequence[int]) -> tuple[int, ...]:
    """Multigrid's, from the shape alone. Each axis has an even number, as the coarse lattice has even and odd sites."""
    return tuple(
        next((edge for edge in _PREFERRED_EDGES if edge in _divisors(extent)), extent // 2) for extent in shape
    )


def cut(grid: Grid, block: Sequence[int]) -> str | None:
    """In words, that the ranks cut the blocks, and the cure; or None if they do not."""
    if not any(extent % edge for extent, edge in zip(grid.local_shape, block, strict=True)):
        return None
    allowed = (
        f"{axis}: {', '.join(str(ranks) for ranks in _divisors(extent) if extent // ranks % edge == 0)}"
        for axis, extent, edge in zip(AXES, grid.shape, block, strict=True)
    )
    return (
        f"the rank grid {by(grid.ranks[:4])} cuts the multigrid blocks of {by(block)} sites. "
        f"Give --ranks with one of these numbers along each axis ({'; '.join(allowed)})"
    )


def checked_block(grid: Grid, wanted: Sequence[int] | None) -> tuple[int, ...]:
    """The user's or the default one, if it fits."""
    block = tuple(wanted or choose_block(grid.shape))
    for axis, extent, edge in zip(AXES, grid.shape, block, strict=True):
        if edge not in _divisors(extent):
            raise InputError(
                f"block: {edge} does not cut the {axis} extent {extent} into an even number of blocks. "
                f"Along {axis} use one of: {', '.join(map(str, _divisors(extent)))}."
            )
    if trouble := cut(grid, block):
        raise InputError(f"solver: {trouble}.")
    return block


def _price(shape: tuple[int, ...], ranks: tuple[int, ...]) -> float:
    return _surface(shape, ranks) * (_WORTH_WHOLE_BLOCKS if cut(Grid(shape, ranks), choose_block(shape)) else 1)


def choose_grid(shape: Sequence[int], size: int, ranks: Sequence[int] | None = None) -> Grid:
    """Check the user's `ranks` against the shape and the `size` of the job, or choose those of little surface."""
    try:
        shape = check_shape(shape)
    except (TypeError, ValueError) as error:
        raise InputError(f"shape: {error}.") from None
    if ranks is None:
        fitting = [grid for grid in _grids(shape) if prod(grid) == size]
        if not fitting:
            counts = sorted({prod(grid) for grid in _grids(shape)}, key=lambda count: abs(count - size))[:24]
            raise InputError(
                f"ranks: a {by(shape)} lattice cannot be split over {size} ranks, as each needs even local extents. "
                f"Use one of these rank counts: {', '.join(map(str, sorted(counts)))}."
            )
        # Among equals, split the slowest axes: their parts of a file are contiguous.
        return Grid(shape, (*min(fitting, key=lambda grid: (_price(shape, grid), grid)), 1))
    if len(ranks) not in (4, 5) or min(ranks) < 1:
        raise InputError(f"ranks: {by(ranks)} is no rank grid. Give positive counts for X,Y,Z,T or X,Y,Z,T,S.")
    for axis, extent, count in zip(AXES, shape, ranks, strict=False):
        if count not in _divisors(extent):
            raise InputError(
                f"ranks: {count} ranks along {axis} do not leave each an even share of the extent {extent}. "
                f"Along {axis} use one of: {', '.join(map(str, _divisors(extent)))}."
            )
    if prod(ranks) != size:
        raise InputError(
            f"ranks: the grid {by(ranks)} needs {prod(ranks)} rank(s), but the job has {size}. "
            f"Start it with `mpirun -n {prod(ranks)}`, or leave the grid out to have one chosen."
        )
    return Grid(shape, (*map(int, ranks), 1)[:5])


def shown_ranks(grid: Sequence[int]) -> str:
    return by(grid if grid[4] > 1 else grid[:4])
