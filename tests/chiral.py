"""Every choice that domain-wall and overlap fermions offer, and a tiny rough field to try them on."""

from itertools import product

import pardyn
from tests import reference

KERNELS = {"wilson": (1.0, 1.0), "shamir": (1.0, 0.0), "mobius": (1.5, 0.75)}
INTERVALS = {"wilson": (0.2, 6.2), "shamir": (0.1, 4.0), "mobius": (0.2, 6.0)}
FIVE_DIMENSIONAL = ("cayley", "continued-fraction", "partial-fraction")
COMBINATIONS = [" ".join(choice) for choice in product(KERNELS, ("tanh", "zolotarev"), (*FIVE_DIMENSIONAL, "nested"))]
TINY = (2, 2, 2, 2)


def fermion(combination, **changes):
    kernel, approximation, representation = combination.split()
    b, c = KERNELS[kernel]
    interval = INTERVALS[kernel] if approximation == "zolotarev" else None
    keys = {"mass": 0.15, "ls": 4, "m5": 1.6, "b": b, "c": c, "interval": interval} | changes
    return pardyn.Overlap(approximation=approximation, representation=representation, **keys)


def rough(lattice, seed=1):
    """The links, and the same as an array."""
    array = reference.random_su3((*lattice.shape[::-1], 4), seed, spread=0.4)
    return pardyn.GaugeField.from_array(lattice, array), array
