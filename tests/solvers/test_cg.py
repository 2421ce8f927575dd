import numpy as np
import pytest

import pardyn
from pardyn import CG, PipelinedCG, RunError
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import kernel
from pardyn.lattice.noise import Noise
from pardyn.simd.values import Real
from pardyn.solvers.chronological import Chronological

LINE = pardyn.Lattice((4, 4, 4, 4)).space(Real, 1)
both = pytest.mark.parametrize("make", [CG, PipelinedCG])


def residual(operator, solution, source):
    return np.linalg.norm(operator(solution)[0].read() - source.read()) / np.linalg.norm(source.read())


@both
@pytest.mark.parametrize("precision", ["mixed", "double"])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-8, 1e-14])
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_true_residual(make, system, precision, tolerance, scale):
    operator, source = system
    source.assign(source, scale)
    assert tolerance / 10 < residual(operator, make(tolerance, precision)(operator, source), source) <= tolerance


@both
def test_reliable_updates_cost_few_iterations(make, system):
    mixed, double = make(1e-12, "mixed"), CG(1e-12, "double")
    mixed(*system), double(*system)
    assert mixed.iterations < 1.1 * double.iterations


def test_pipelining_costs_few_iterations_on_a_hard_system():
    """A condition number of 10⁶, with a spectrum that is dense at its lower end."""
    diagonal, source = np.geomspace(1e-6, 1, 256), Noise(1, 1).gaussian(LINE)
    plain, pipelined = CG(1e-9), PipelinedCG(1e-9)
    for solver in (plain, pipelined):
        solution = solver(diagonal_operator(diagonal, diagonal), source)
        assert residual(diagonal_operator(diagonal, diagonal), solution, source) <= 1e-9
    assert pipelined.iterations < 1.15 * plain.iterations


def test_chronological_guess(system):
    """A source in the span of earlier ones needs next to no iterations, even if those repeat."""
    operator, first = system
    second, solver = Noise(1, 2).gaussian(first.space), CG(1e-9)
    solve = Chronological(solver, 3)
    for source in (first, second, second):
        solve(operator, source)
    first.add(second, -0.7)
    before = solver.iterations
    assert residual(operator, solve(operator, first), first) <= 1e-9
    assert solver.iterations - before < before / 10


def test_zero_source(system):
    operator, source = system
    assert CG(1e-10)(operator, Field.zero(source.space)).norm2() == 0


@kernel
def _multiply(out, diagonal, x):
    out[0] = diagonal[0] * x[0]
    return out[0] * x[0]


def diagonal_operator(in_double, in_single):
    diagonals = {bits: Field(LINE.in_precision(bits)) for bits in (64, 32)}
    diagonals[64].write(in_double), diagonals[32].write(in_single)

    def operator(x):
        out = Field(x.space)
        return out, _multiply(out, diagonals[x.space.bits], x)

    return operator


@both
def test_mixed_goes_over_to_double_when_single_is_not_good_enough(make):
    diagonal, source = np.linspace(1, 50, 256), Noise(1, 1).gaussian(LINE)
    solution = make(1e-12)(diagonal_operator(diagonal, diagonal[::-1]), source)
    assert np.allclose(solution.read().ravel(), source.read().ravel() / diagonal, rtol=0, atol=1e-10)


@both
def test_failures_are_errors(make, system):
    operator, source = system
    with pytest.raises(RunError, match="stagnates"):
        make(1e-19)(operator, source)
    with pytest.raises(RunError, match="after 5 iterations"):
        make(1e-10, max_iterations=5)(operator, source)
    for entry, cause in ((-1.0, "not positive"), (np.nan, "NaN")):
        with pytest.raises(RunError, match=cause):
            make(1e-10)(diagonal_operator(*[np.full(256, entry)] * 2), Noise(1, 1).gaussian(LINE))
