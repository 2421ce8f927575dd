import pytest

import pardyn
from pardyn.lattice.noise import Noise


@pytest.fixture
def system(formula_links):
    m = pardyn.Wilson(mass=-0.7).on(formula_links)
    return m.normal, Noise(1, 1).gaussian(m.space)
