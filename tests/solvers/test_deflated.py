"""Deflation against dense matrices and plain CG."""

from functools import partial

import numpy as np
import pytest

import pardyn
from pardyn import CG, Deflated, DomainWall, Hisq, InputError, RunError, Staggered
from pardyn.lattice.columns import Sources
from pardyn.lattice.field import Field
from pardyn.lattice.noise import Noise
from pardyn.smearing import Stout
from pardyn.solvers import low_modes
from tests import chiral, dense, reference
from tests.launch import chain, cli, long, refused, settings

LIGHT = Staggered(mass=0.002)
MOBIUS = DomainWall(mass=0.002, ls=4, b=1.5, c=0.5, m5=1.8)


@pytest.fixture(scope="module")
def lattice():
    return pardyn.Lattice((4, 4, 4, 4))


@pytest.fixture(scope="module")
def hot(lattice):
    return pardyn.GaugeField.hot(lattice, seed=1)


@pytest.fixture(scope="module")
def tiny():
    return pardyn.GaugeField.hot(pardyn.Lattice((2, 2, 2, 4)), seed=1)


@pytest.fixture
def searches(monkeypatch):
    """The number of modes in each run of Lanczos."""
    counts, search = [], low_modes.low_subspace

    def counted(operator, space, count, *others):
        counts.append(count)
        return search(operator, space, count, *others)

    monkeypatch.setattr(low_modes, "low_subspace", counted)
    return counts


def solve(operator, solver, scale=1.0):
    """The iterations, once the true residual has been checked."""
    source, before = Noise(1, 1).gaussian(operator.space), solver.iterations
    source.assign(source, scale)
    product = operator.normal(solver(operator.normal, source))[0]
    assert np.linalg.norm(product.read() - source.read()) <= solver.tolerance * np.linalg.norm(source.read())
    return solver.iterations - before


def test_modes_against_a_dense_matrix(hot):
    d, even = dense.staggered(hot.local_array(), LIGHT.mass), dense.is_even(hot.lattice.shape, 3)
    a, found = (d.conj().T @ d)[np.ix_(even, even)], Deflated(modes=30)._known.of(LIGHT.on(hot))
    v = np.array([dense.vector(vector)[even] for vector in found.vectors]).T
    assert found.values == pytest.approx(np.linalg.eigvalsh(a)[:30], rel=1e-5)
    assert abs(v.conj().T @ v - np.eye(30)).max() < 1e-6
    assert np.linalg.norm(a @ v - v * found.values, axis=0).max() < 1e-3


@pytest.mark.parametrize("fermion", [LIGHT, Hisq(mass=0.002, naik_epsilon=-0.1)], ids=repr)
def test_columns_against_a_dense_matrix(fermion, hot):
    array, operator, solver = hot.local_array(), fermion.on(hot), Deflated(1e-11)
    d = dense.hisq(array, fermion) if isinstance(fermion, Hisq) else dense.staggered(array, fermion.mass)
    sources = Sources(7, lambda number: Noise(1, number).phases(operator.source_space))
    for source, result, _ in operator.solve_all(sources, solver):
        assert np.linalg.norm(d @ dense.vector(result) - dense.vector(source)) < 1e-8 * np.sqrt(source.norm2())
    assert solver.iterations / 7 < solve(operator, CG(1e-11)) / 3


def test_mobius_against_a_dense_matrix(tiny, searches):
    """The second mass adapts the modes of the first."""
    solver, source = Deflated(1e-11), np.random.default_rng(1).normal(size=(4, 2, 2, 2, 4, 3)) + 0j
    for fermion in (MOBIUS, MOBIUS.with_mass(0.05), MOBIUS):
        s = (np.linalg.inv(dense.neuberger(tiny.local_array(), fermion)) - np.eye(384)) / (1 - fermion.mass)
        assert abs(pardyn.propagator(tiny, fermion, solver)(source).ravel() - s @ source.ravel()).max() < 1e-8
        assert solve(fermion.on(tiny), solver) < 0.7 * solve(fermion.on(tiny), CG(1e-11))
    assert searches == [48]


@pytest.mark.validate
@pytest.mark.filterwarnings("ignore:interval")
@pytest.mark.parametrize("combination", chiral.COMBINATIONS)
def test_every_chiral_fermion_equals_cg(combination, tiny):
    fermion, masses = chiral.fermion(combination), [0.3, 0.0, 1.0, 0.02]
    found, expected = (pardyn.pions(tiny, fermion, masses, solver) for solver in (Deflated(modes=20), CG()))
    assert np.allclose(found, expected, rtol=1e-8, atol=0)


@pytest.mark.parametrize("precision", ["mixed", "double"])
def test_true_residual_for_any_mass_with_one_search(precision, hot, searches):
    solver = Deflated(precision=precision, modes=40)
    for mass, tolerance, scale in ((0.01, 1e-2, 1), (0.1, 1e-13, 1e-30), (1e-5, 1e-9, 1e30), (0.03, 1e-5, 1)):
        operator = Staggered(mass=mass).on(hot)
        assert solve(operator, solver.to(tolerance), scale) < solve(operator, CG(tolerance, precision), scale) / 2
    assert solver(operator.normal, Field.zero(operator.space)).norm2() == 0
    assert searches == [40]


def test_other_links_get_other_modes(hot, searches):
    links, solver = hot.copy(), Deflated(1e-8, modes=24)
    first = pardyn.pion(links, LIGHT, solver)
    links.assign(pardyn.GaugeField.hot(hot.lattice, seed=2))
    for fermion in (LIGHT, Staggered(mass=0.002, boundary=(1, 1, 1, 1))):
        assert pardyn.pion(links, fermion, solver) == pardyn.pion(links, fermion, Deflated(1e-8, modes=24))
    assert pardyn.pion(hot, LIGHT, solver) == first
    assert len(searches) == 6


@pytest.mark.parametrize("spread", [0, long(1e-6), 1e-3])
@pytest.mark.parametrize("time_sign", [-1, 1])
@pytest.mark.parametrize("modes", [long(1), 10, long(96)])
def test_degenerate_modes(spread, time_sign, modes, lattice):
    """The free field has levels of 24 and more; with periodic quarks the lowest is at zero."""
    links = pardyn.GaugeField.from_array(lattice, reference.random_su3((4, 4, 4, 4, 4), 1, spread=spread))
    solve(Staggered(mass=0.01, boundary=(1, 1, 1, time_sign)).on(links), Deflated(1e-10, modes=modes))


@pytest.mark.parametrize("modes", [long(2), 30])
def test_degenerate_modes_in_five_dimensions(modes, tiny):
    solver, cold = Deflated(1e-10, modes=modes), pardyn.GaugeField.cold(tiny.lattice)
    for mass in (0.01, 0.1):
        solve(DomainWall(mass=mass, ls=4, boundary=(1, 1, 1, 1)).on(cold), solver)


@pytest.mark.parametrize("modes", [None, 1, 6])
def test_the_smallest_lattice(modes):
    solve(LIGHT.on(pardyn.GaugeField.hot(pardyn.Lattice((2, 2, 2, 2)), seed=1)), Deflated(1e-10, modes=modes))


def test_it_is_plain_cg_where_it_cannot_help(hot, tiny, searches):
    cases = [(Staggered(mass=2.0).on(hot), Deflated(1e-6)), (pardyn.Wilson(mass=0.1).on(hot), Deflated(1e-6))]
    cases += [(LIGHT.on(hot), Deflated(1e-6)._apart(in_dynamics=True).to(1e-6))]
    for operator, solver in cases:
        source = Noise(1, 1).gaussian(operator.space)
        assert np.array_equal(solver(operator.normal, source).read(), CG(1e-6)(operator.normal, source).read())
    assert not searches


def test_failures_are_errors(hot):
    operator, solver = LIGHT.on(hot), Deflated(modes=20)
    with pytest.raises(RunError, match="stagnates"):
        solve(operator, solver.to(1e-19))
    with pytest.raises(RunError, match="after 5 iterations"):
        solve(operator, solver.to(1e-10, max_iterations=5))
    with pytest.raises(InputError, match=r"has 384 in all.*at most 96"):
        solve(operator, Deflated(modes=97))
    for modes in (0, -1, 2.5, 10**6):
        with pytest.raises(InputError, match="modes"):
            Deflated(modes=modes)


def test_a_survey_shares_modes_among_masses(hot, tmp_path, searches):
    """The charm quark has another operator, and is too heavy for modes of its own."""
    pardyn.write_links(tmp_path / "hot.h5", hot)
    quarks = ["mass=0.002", "mass=0.9, naik_epsilon=-0.2", "mass=0.05"]
    tables = ", ".join(f'{{name="q{k}", action="hisq", {keys}}}' for k, keys in enumerate(quarks))
    options = settings(f"fermion=[{tables}]", 'measure.observables=["pion", "condensate"]')
    options += settings("measure.tolerance=1e-11")  # 1e-12 is below the rounding errors here, for CG too
    measure = partial(cli, "measure", tmp_path / "hot.h5", "--json", *options)
    found = measure(*settings("measure.solver=deflated", "measure.modes=32")).json()[0]["fermions"]
    for name, expected in measure(*settings("measure.solver=cg")).json()[0]["fermions"].items():
        for observable in ("pion", "condensate"):
            assert found[name][observable] == pytest.approx(expected[observable], rel=1e-8)
    assert searches == [32]
    assert refused(measure(*settings("measure.solver=deflated", "measure.modes=500")), "modes", "at most 96")


def test_which_fermions_share_modes():
    stout = partial(pardyn.Smeared, link_map=Stout(0.1))
    assert stout(LIGHT).shares_modes_with(stout(LIGHT.with_mass(0.1)))
    others = [LIGHT, stout(Hisq(mass=0.1)), pardyn.Smeared(LIGHT, Stout(0.2)), stout(pardyn.Wilson(mass=0.1))]
    assert not any(stout(LIGHT).shares_modes_with(other) for other in others)


RUN = """
[lattice]
shape = [4, 4, 4, 4]
[gauge]
beta = 5.0
[[fermion]]
action = "staggered"
flavours = 4
mass = 0.05
[hmc]
trajectories = 2
steps = 3
length = 0.1
start = "hot"
chronological = 2
[measure]
every = 1
observables = ["pion"]
"""


@pytest.mark.validate
def test_a_run_has_the_chain_of_cg_and_deflates_its_measurements(tmp_path, searches):
    (tmp_path / "run.toml").write_text(RUN)
    for name in ("cg", "deflated"):
        pardyn.generate(tmp_path / "run.toml", tmp_path / name, {"fermion.0.solver": name})
    (history, _, state), (expected_history, _, expected_state) = chain(tmp_path / "deflated"), chain(tmp_path / "cg")
    assert (history, state) == (expected_history, expected_state)
    assert searches == [48, 48]


def test_dry_run_counts_the_modes(tmp_path):
    (tmp_path / "run.toml").write_text(RUN)

    def memory(modes):
        options = settings("lattice.shape=32,32,32,32", "measure.solver=deflated", f"measure.modes={modes}")
        return cli("run", tmp_path / "run.toml", "--dry-run", "--json", *options).json()["memory_per_rank"]

    assert memory(1400) - memory(400) == pytest.approx(1.5 * 1000 * 12 * 32**4, rel=0.01)
