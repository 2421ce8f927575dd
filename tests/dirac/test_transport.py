import math

import numpy as np
import pytest

import pardyn
from pardyn.dirac.transport import TwoRows
from pardyn.gauge.links import algebra_space
from pardyn.lattice.field import Field
from pardyn.lattice.noise import Noise


@pytest.mark.parametrize("fermion", [pardyn.Wilson(mass=0.1), pardyn.Staggered(mass=0.1)], ids=["wilson", "staggered"])
def test_computing_the_third_rows_changes_no_bit(fermion, formula_links, monkeypatch):
    def results(cache):
        monkeypatch.setattr("pardyn.lattice.lattice.cache_per_core", lambda: cache)
        a, force = fermion.on(formula_links), Field.zero(algebra_space(formula_links.lattice))
        x = Noise(1, 1).gaussian(a.space)
        a.add_normal_derivative(force, [(x, 1.0)])
        transporters = getattr(a.hopping, "links", None) or a._links
        assert (transporters.like(x).space.kind is TwoRows) == (cache == 0)
        return [field.read() for field in (force, a.normal(x)[0], a.normal(x.rounded())[0])]

    assert all(map(np.array_equal, results(0), results(math.inf)))
