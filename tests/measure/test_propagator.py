import numpy as np
import pytest

import pardyn
from tests import dense, reference

SHAPE = (4, 2, 2, 2)
ARRAY = reference.random_su3((*SHAPE[::-1], 4), seed=1, spread=0.3)
MOBIUS = pardyn.DomainWall(mass=0.2, ls=4, b=1.5, c=0.5)
CASES = {
    "clover": (pardyn.Wilson(mass=0.1, csw=1.2), lambda: np.linalg.inv(dense.wilson(ARRAY, 0.1, 1.2))),
    "staggered": (pardyn.Staggered(mass=0.1), lambda: np.linalg.inv(dense.staggered(ARRAY, 0.1))),
    "chiral": (MOBIUS, lambda: (np.linalg.inv(dense.neuberger(ARRAY, MOBIUS)) - np.eye(384)) / (1 - MOBIUS.mass)),
}


@pytest.fixture
def links():
    return pardyn.GaugeField.from_array(pardyn.Lattice(SHAPE), ARRAY)


@pytest.mark.parametrize("case", CASES)
def test_against_a_dense_inverse_on_the_links_as_they_were(case, links):
    fermion, inverse = CASES[case]
    source = np.random.default_rng(2).normal(size=(*SHAPE[::-1], 1 if case == "staggered" else 4, 6)).view(complex)
    solve = pardyn.propagator(links, fermion)
    links.assign(pardyn.GaugeField.cold(links.lattice))
    assert solve(source) == pytest.approx((inverse() @ source.ravel()).reshape(source.shape), abs=1e-9)


def test_bad_sources(links):
    solve = pardyn.propagator(links, pardyn.Wilson(mass=0.1))
    with pytest.raises(pardyn.InputError, match=r"needs \(2, 2, 2, 4, 4, 3\)"):
        solve(np.zeros((*SHAPE, 4, 3)))
    with pytest.raises(pardyn.InputError, match="NaN"):
        solve(np.full((*SHAPE[::-1], 4, 3), np.nan))
