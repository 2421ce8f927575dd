import numpy as np
import pytest

import pardyn
from pardyn import CG, PipelinedCG, RunError
from pardyn.lattice.field import Field
from pardyn.lattice.noise import Noise
from pardyn.solvers.lanczos import lanczos
from pardyn.solvers.multishift import multishift
from tests import dense, reference

SHIFTS = [0.0, 1e-3, 0.1, 3.0, 1e4]
both = pytest.mark.parametrize("make", [CG, PipelinedCG])


def residuals(operator, source, fields, shifts=SHIFTS):
    b = source.read()
    pairs = zip(fields, shifts, strict=True)
    return np.array(
        [np.linalg.norm(operator(x)[0].read() + shift * x.read() - b) for x, shift in pairs]
    ) / np.linalg.norm(b)


@both
@pytest.mark.parametrize("precision", ["mixed", "double"])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-14])
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_true_residual_of_every_shift(make, system, precision, tolerance, scale):
    operator, source = system
    source.assign(source, scale)
    solutions = multishift(make(tolerance, precision), operator, source, SHIFTS, [tolerance] * 5)
    assert (residuals(operator, source, solutions.fields) <= tolerance).all()


@both
@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-10), ("mixed", 1e-5), ("mixed", 1e-8)])
def test_all_shifts_cost_one_solve_and_drop_out_in_turn(make, system, precision, tolerance):
    plain, shared = CG(tolerance, precision), make(tolerance, precision)
    plain(*system)
    iterations = multishift(shared, *system, SHIFTS, [tolerance] * 5).iterations
    assert shared.iterations == iterations[0] < plain.iterations + 4
    assert iterations[1] > iterations[2] > iterations[3] > iterations[4]


def test_a_tolerance_for_each_pole(system):
    tolerances, shifts = np.array([1e-3, 1e-11, 1e-6]), [0.01] * 3
    found = residuals(*system, multishift(CG(1e-8), *system, shifts, tolerances).fields, shifts)
    assert ((tolerances / 20 < found) & (found <= tolerances)).all()


def test_zero_source(system):
    operator, source = system
    solutions = multishift(CG(1e-10), operator, Field.zero(source.space), SHIFTS, [1e-10] * 5)
    assert ([x.norm2() for x in solutions.fields], solutions.spectrum()) == ([0] * 5, None)


@both
def test_a_krylov_space_that_ends_at_once(make):
    """On unit links of 2⁴, the staggered A is a multiple of 1."""
    a = pardyn.Staggered(mass=0.5).on(pardyn.GaugeField.cold(pardyn.Lattice((2, 2, 2, 2))))
    source = Noise(1, 1).gaussian(a.space)
    for tolerance in (1e-6, 1e-13):
        solutions = multishift(make(tolerance), a.normal, source, SHIFTS, [tolerance] * 5)
        assert (residuals(a.normal, source, solutions.fields) <= tolerance).all()
    assert [*solutions.spectrum(), *lanczos(a.normal, source, 1e-6)] == pytest.approx([1.25] * 4)


def test_failures_are_errors(system):
    with pytest.raises(RunError, match="after 8 iterations"):
        multishift(CG(1e-10, max_iterations=8), *system, SHIFTS, [1e-10] * 5)
    with pytest.raises(RunError, match="stagnates"):
        multishift(CG(1e-19), *system, SHIFTS, [1e-19] * 5)


@both
def test_ends_of_the_spectrum_against_a_dense_matrix(make):
    array = reference.random_su3((4, 4, 4, 4, 4), seed=1, spread=0.5)
    a = pardyn.Staggered(mass=0.05).on(pardyn.GaugeField.from_array(pardyn.Lattice((4, 4, 4, 4)), array))
    d, source = dense.staggered(array, 0.05), Noise(1, 1).gaussian(a.space)
    ends = np.linalg.eigvalsh(d.conj().T @ d)[[0, -1]]
    assert lanczos(a.normal, source, 1e-8) == pytest.approx(ends, rel=1e-8)
    assert lanczos(a.normal, source, 0.1) == pytest.approx(ends, rel=0.1)
    assert multishift(make(1e-10), a.normal, source, [1e-4], [1e-10]).spectrum() == pytest.approx(ends, rel=1e-6)
