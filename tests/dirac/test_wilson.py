import numpy as np
import pytest

import pardyn
from pardyn.lattice.layout import Parity
from pardyn.lattice.noise import Noise
from pardyn.simd.algebra import ColourVector
from tests import reference
from tests.reference import GAMMA, spinors


def test_the_reference_matrices_are_a_chiral_clifford_algebra():
    for mu, nu in np.ndindex(4, 4):
        assert np.array_equal(GAMMA[mu] @ GAMMA[nu] + GAMMA[nu] @ GAMMA[mu], 2 * (mu == nu) * np.eye(4))
    assert np.array_equal(np.linalg.multi_dot(GAMMA), np.diag([1, 1, -1, -1]))


@pytest.mark.parametrize("shape", [(2, 2, 2, 2), (6, 6, 6, 6), (8, 2, 6, 4)])
@pytest.mark.parametrize(("bits", "ls", "tolerance"), [(64, None, 1e-13), (32, None, 1e-5), (64, 5, 1e-13)])
def test_hopping_term_against_numpy(shape, bits, ls, tolerance):
    links, boundary = pardyn.GaugeField.hot(pardyn.Lattice(shape), seed=1), (-1, 1, 1, -1)
    hopping = pardyn.Wilson(mass=0, boundary=boundary).on(links).hopping
    for parity, dagger in ((Parity.EVEN, False), (Parity.ODD, True)):
        psi = Noise(1, 1).gaussian(links.lattice.space(ColourVector, 4, parity, bits, ls))
        expected = reference.hopping(links.local_array(), spinors(psi), boundary, sign=-1 if dagger else 1)
        assert np.abs(spinors(hopping(psi, dagger)) - expected).max() < tolerance


def test_adjoint_and_normal(formula_links):
    m = pardyn.Wilson(mass=-0.3).on(formula_links)
    x, y = (Noise(1, n).gaussian(m.space) for n in (1, 2))
    assert y.dot(m(x)) == pytest.approx(m.adjoint(y).dot(x), rel=1e-12)
    product, form = m.normal(x)
    assert (y.dot(product), form) == pytest.approx((m(y).dot(m(x)), x.dot(product)), rel=1e-12)


def test_propagator_inverts_the_full_operator(formula_links, formula_array):
    m = pardyn.Wilson(mass=-0.3).on(formula_links)
    source = Noise(1, 1).gaussian(m.source_space)
    psi = spinors(m.propagate(source, pardyn.CG(1e-13)))
    assert np.abs(3.7 * psi - reference.hopping(formula_array, psi) / 2 - spinors(source)).max() < 1e-10


@pytest.mark.parametrize(
    "arguments",
    [{}, {"mass": 0.1, "kappa": 0.1}, {"mass": -4}, {"kappa": np.nan}, {"mass": 0, "boundary": (1, 1, 1, 0)}],
)
def test_bad_parameters(arguments):
    with pytest.raises(pardyn.InputError):
        pardyn.Wilson(**arguments)
