"""Products of links along paths in a plane, for use inside kernels.

A path is a string of steps: "m" and "n" go forwards along μ and ν, "M" and "N" backwards. The plaquette is "mnMN".
"""

from collections.abc import Iterator
from functools import reduce
from itertools import permutations
from operator import matmul

import numpy as np

from pardyn.lattice.site import Around
from pardyn.lattice.stencil import Stencil
from pardyn.simd.algebra import ColourMatrix
from pardyn.simd.values import Int

_STEPS = {"m": (1, 0), "n": (0, 1), "M": (-1, 0), "N": (0, -1)}
Point = tuple[int, int]


def _links(path: str, start: Point) -> Iterator[tuple[Point, str]]:
    """Each step, with the site at which its link is stored."""
    here = start
    for step in path:
        there = (here[0] + _STEPS[step][0], here[1] + _STEPS[step][1])
        yield (here if step.islower() else there), step
        here = there


class Paths:
    """Some paths from the point `start` = (steps along μ, steps along ν), in all twelve planes with μ ≠ ν."""

    def __init__(self, *paths: str, start: Point = (0, 0)) -> None:
        self._paths, self._start = paths, start
        self._points = sorted({point for path in paths for point, _ in _links(path, start)})
        axes = np.eye(4, dtype=int)
        self.stencil = Stencil(
            a * axes[mu] + b * axes[nu] for mu, nu in permutations(range(4), 2) for a, b in self._points
        )

    def products(self, links: Around[ColourMatrix], mu: Int, other: Int) -> Iterator[ColourMatrix]:
        """The product along each path, where ν is the `other`-th (0, 1 or 2) of the directions that differ from μ."""
        nu = (other < mu).choose_int(other, other + 1)
        first_leg = (mu * 3 + other) * len(self._points)

        def link(point: Point, step: str) -> ColourMatrix:
            stored = links[first_leg + self._points.index(point), mu if step in "mM" else nu]
            return stored if step.islower() else stored.adjoint()

        for path in self._paths:
            yield reduce(matmul, (link(point, step) for point, step in _links(path, self._start)))
