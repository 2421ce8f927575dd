import numpy as np
import pytest

import pardyn
from tests import reference


def test_formula_field_against_grid(formula_links):
    assert pardyn.plaquette(formula_links) == pytest.approx(0.5777627165028916, rel=1e-12)
    assert pardyn.rectangle(formula_links) == pytest.approx(0.43572260049386435, rel=1e-12)
    assert pardyn.link_trace(formula_links) == pytest.approx(0.8708541450500434, rel=1e-12)
    assert pardyn.polyakov(formula_links) == pytest.approx(0.3539794979780459 - 0.0006451386049588973j, abs=1e-14)


@pytest.mark.parametrize("shape", [(2, 2, 2, 2), (6, 6, 2, 10), (2, 4, 6, 8)])
def test_loops_against_numpy(shape):
    array = reference.random_su3((*shape[::-1], 4), seed=1, spread=0.3)
    links = pardyn.GaugeField.from_array(pardyn.Lattice(shape), array)
    assert (links.local_array() == array).all()
    assert pardyn.plaquette(links) == pytest.approx(reference.wilson_loop(array, 1), abs=1e-14)
    assert pardyn.rectangle(links) == pytest.approx(reference.wilson_loop(array, 2), abs=1e-14)


def test_hot_start_has_the_moments_of_the_haar_measure():
    traces = np.trace(pardyn.GaugeField.hot(pardyn.Lattice((8, 8, 8, 8)), seed=1).local_array(), axis1=-2, axis2=-1)
    for values, exact in ((traces, 0), (abs(traces) ** 2, 1), (traces**3, 1)):
        assert abs(values.mean() - exact) < 4 * values.std() / np.sqrt(values.size)


def test_arrays_that_are_no_gauge_field(formula_lattice, formula_array):
    with pytest.raises(pardyn.InputError, match="shape"):
        pardyn.GaugeField.from_array(formula_lattice, formula_array.swapaxes(0, 3))
    damaged = formula_array.copy()
    damaged[1, 2, 3, 4, 0, 2, 2] += 1e-2
    with pytest.raises(pardyn.InputError, match="SU"):
        pardyn.GaugeField.from_array(formula_lattice, damaged)
