import numpy as np
import pytest

import pardyn
from tests import dense, reference

SHAPE = (2, 2, 4, 4)


@pytest.mark.parametrize(
    ("fermion", "matrix"),
    [
        (pardyn.Staggered(mass=0.3), lambda links: dense.staggered(links, 0.3)),
        (pardyn.Wilson(mass=0.1, csw=1.2), lambda links: dense.wilson(links, 0.1, 1.2)),
    ],
    ids=["staggered", "clover"],
)
def test_against_the_trace_of_a_dense_inverse(fermion, matrix):
    array, sources = reference.formula_field(SHAPE), 300
    links, inverse = pardyn.GaugeField.from_array(pardyn.Lattice(SHAPE), array), np.linalg.inv(matrix(array))
    hermitian = (inverse + inverse.conj().T) / 2
    error = np.linalg.norm(hermitian - np.diag(np.diag(hermitian))) / np.sqrt(sources) / 64
    exact = np.trace(hermitian).real / 64
    assert error < 0.005 * exact
    assert abs(pardyn.condensate(links, fermion, pardyn.CG(1e-6, "double"), sources=sources) - exact) < 3 * error
