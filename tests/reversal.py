"""The check that every term has to pass on the way there and back."""

import numpy as np

from pardyn.gauge.links import algebra_space
from pardyn.lattice.noise import Noise


def assert_reverses(hmc, links, start):
    """The `links` begin as the array `start`."""
    momenta = Noise(2, 1).gaussian(algebra_space(links.lattice), variance=1.0)
    hmc.integrate(links, momenta)
    assert np.abs(links.local_array() - start).max() > 0.1
    momenta.assign(momenta, -1.0)
    hmc.integrate(links, momenta)
    assert np.abs(links.local_array() - start).max() < 1e-12
