"""A rank's sites in batches that fit the cache, for moving a field to or from a file without a second copy of it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pardyn.lattice.lattice import Space
from pardyn.lattice.layout import Integers

Numbering = Callable[[Integers], Integers]
"""The place in a file of each site with these global coordinates [..., 4]."""

_SITES = 1024


class Batch(NamedTuple):
    """Whole `vectors` of a field. Their sites have the ascending `places`; `rows[vector, lane]` says which is which."""

    places: Integers
    vectors: Integers
    rows: Integers


def batches(space: Space, numbering: Numbering) -> Iterator[Batch]:
    """Vectors that are close in the file go together, so that a batch is a few contiguous pieces of it."""
    places = numbering(space.coordinates())
    order, size = np.argsort(places.min(axis=1)), _SITES // space.layout.lanes
    for start in range(0, len(order), size):
        vectors = order[start : start + size]
        ascending = np.sort(places[vectors], axis=None)
        yield Batch(ascending, vectors, np.searchsorted(ascending, places[vectors]))
