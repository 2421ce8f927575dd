import pytest

import pardyn


@pytest.fixture(scope="session")
def links():
    """Quenched and thermalised, on 4⁴. Tests work on copies."""
    links = pardyn.GaugeField.hot(pardyn.Lattice((4, 4, 4, 4)), seed=1)
    hmc = pardyn.HMC([pardyn.Level([pardyn.GaugeAction(5.6)], "omelyan", 8)])
    for trajectory in range(20):
        hmc.update(links, trajectory, warm_up=True)
    return links
