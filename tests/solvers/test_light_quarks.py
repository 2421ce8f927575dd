"""Multigrid, BiCGStab and the choice between them, for every Wilson-type operator."""

import warnings
from functools import cache

import numpy as np
import pytest

import pardyn
from pardyn import CG, Smeared, Wilson
from pardyn.gauge.boundary import inside
from pardyn.lattice.columns import Sources
from pardyn.lattice.field import Field
from pardyn.lattice.noise import Noise
from pardyn.smearing import Stout
from pardyn.solvers import auto
from pardyn.solvers.auto import Auto
from pardyn.solvers.bicgstab import BiCGStab
from pardyn.solvers.multigrid import Multigrid
from tests import dense, reference
from tests.launch import long

SHAPE, MASS = (4, 4, 4, 8), -0.25  # the critical mass of this field is near −0.45
EXPONENTIAL = {"csw": 1.3, "clover": "exponential"}
KINDS = {
    "plain": (Wilson(mass=MASS), "periodic"),
    "clover": (Wilson(mass=MASS, csw=1.3), "periodic"),
    "twisted": (Wilson(mass=MASS, twisted_mass=0.05), "periodic"),
    "twisted clover": (Wilson(mass=MASS, csw=1.3, twisted_mass=-0.05), "periodic"),
    "doublet": (Wilson(mass=MASS, csw=1.3, twisted_mass=0.3, twisted_split=0.2), "periodic"),
    "regulated open exponential": (Wilson(mass=MASS, cf=1.1, twisted_regulator=0.1, **EXPONENTIAL), "open"),
    "stout": (Smeared(Wilson(mass=0.05, csw=1.0), Stout(0.1, 2)), "periodic"),
}

pytestmark = pytest.mark.filterwarnings("error")  # CG must not have done the work


@cache
def links_of(boundary="periodic"):
    return pardyn.GaugeField.from_array(pardyn.Lattice(SHAPE, time_boundary=boundary), reference.formula_field(SHAPE))


def distance(a, b):
    return np.sqrt(Field.combination([1.0, -1.0], [a, b]).norm2() / b.norm2())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("make", [Multigrid, BiCGStab])
def test_solutions_are_those_of_cg(kind, make):
    fermion, boundary = KINDS[kind]
    m, solver, cg = fermion.on(links_of(boundary)), make(1e-11), CG(1e-13)
    b = Noise(1, 1).gaussian(m.space)
    x, y = m.inverse(b, solver), solver(m.normal, b)
    assert distance(m(x), b) <= 1e-11
    assert distance(m.normal(y)[0], b) <= 1e-11
    assert distance(x, m.inverse(b, cg)) < 1e-9
    assert distance(y, cg(m.normal, b)) < 1e-9
    if make is Multigrid and kind != "doublet":
        assert solver.iterations < cg.iterations / 4


@pytest.mark.parametrize("kind", ["twisted clover", long("regulated open exponential")])
@pytest.mark.parametrize("make", [Multigrid, pardyn.Deflated, long(BiCGStab)])
def test_several_sources_at_once_each_meet_the_tolerance(kind, make):
    fermion, boundary = KINDS[kind]
    m, solver = fermion.valence(links_of(boundary)), make(1e-11)
    kept = dense.inside(SHAPE, boundary == "open")
    for source, result, _ in m.solve_all(Sources(4, lambda k: Noise(2, k).gaussian(m.source_space)), solver):
        assert distance(m.full(result, solver), inside(source)) < (
            1e-9 if make is pardyn.Deflated else 1e-11
        )  # it is CG here
        assert not dense.vector(result)[~kept].any()


@pytest.mark.parametrize("make", [Multigrid, BiCGStab])
def test_a_guess_and_double_precision(make):
    m = KINDS["clover"][0].on(links_of())
    b, solver = Noise(1, 1).gaussian(m.space), make(1e-4).to(1e-4, "double")
    guess = solver(m.normal, b)
    assert solver.improve(guess, m.normal, b, 1e-12) is guess
    assert distance(m.normal(guess)[0], b) <= 1e-12
    assert solver(m.normal, Field.zero(m.space)).norm2() == 0


def test_the_coarse_level_is_what_makes_it_fast(monkeypatch):
    m = Wilson(mass=-0.35, csw=1.3).on(links_of())
    b, (whole, smoother) = Noise(1, 1).gaussian(m.space), (Multigrid(1e-8) for _ in range(2))
    m.inverse(b, whole)
    monkeypatch.setattr("pardyn.solvers.multigrid.method.has_coarse_level", lambda _: False)
    with warnings.catch_warnings(action="ignore"):
        m.inverse(b, smoother)
    assert whole.iterations < smoother.iterations / 1.5


def test_a_solution_depends_on_the_links_alone():
    fermion, used = KINDS["clover"][0], Multigrid(1e-11)
    m, other = fermion.on(links_of()), fermion.on(pardyn.GaugeField.cold(links_of().lattice))
    b = Noise(1, 1).gaussian(m.space)
    Wilson(mass=0.1).on(pardyn.GaugeField.cold(links_of().lattice)).inverse(b, used)
    assert np.array_equal(m.inverse(b, used).read(), m.inverse(b, Multigrid(1e-11)).read())
    work = [b.lattice.work_of(lambda a=a: a.inverse(b, used)) for a in (m, fermion.on(links_of()))]
    assert (
        max(work) < b.lattice.work_of(lambda: m.inverse(b, Multigrid(1e-11))) / 2
    )  # the same links need no new set-up
    assert other.digest != m.digest


def test_a_stale_subspace_is_set_up_anew(monkeypatch):
    """A gauge transformation leaves the spectrum as it is, and makes the old vectors useless."""
    monkeypatch.setattr("pardyn.solvers.multigrid.subspace._FOLLOWING_STEPS", 0)
    fermion, solver, counts = Wilson(mass=-0.35, csw=1.3), Multigrid(1e-10)._apart(in_dynamics=True), []
    array = reference.formula_field(SHAPE)
    for links in (
        array,
        *[reference.gauge_transform(array, reference.random_su3(array.shape[:4], seed)) for seed in range(9)],
    ):
        m, before = fermion.on(pardyn.GaugeField.from_array(links_of().lattice, links)), solver.iterations
        assert distance(m(m.inverse(b := Noise(1, 1).gaussian(m.space), solver)), b) <= 1e-10
        counts.append(solver.iterations - before)
    assert counts[1] > 1.4 * counts[0]
    assert min(counts[2:]) < 1.2 * counts[0]


@pytest.mark.parametrize(
    ("make", "mass"), [(Multigrid, -3.0), long(Multigrid, -0.6), (BiCGStab, -3.0), (BiCGStab, -0.6)]
)
def test_beyond_the_critical_mass_it_is_slow_or_leaves_the_solve_to_cg(make, mass):
    m = Wilson(mass=mass, csw=1.3).on(links_of())
    b = Noise(1, 1).gaussian(m.space)
    with warnings.catch_warnings(record=True, action="always") as seen:
        x = m.inverse(b, make(1e-10))
    assert distance(x, m.inverse(b, CG(1e-13))) < 1e-7
    assert ["stalled" in str(one.message) for one in seen] == [True] * (make is Multigrid and mass == -3)


@pytest.mark.parametrize("make", [Multigrid, BiCGStab])
def test_what_cannot_be_solved_is_an_error(make):
    warnings.simplefilter("ignore")
    m = KINDS["clover"][0].on(links_of())
    b = Noise(1, 1).gaussian(m.space)
    with pytest.raises(pardyn.RunError, match="stagnates"):
        make(1e-18)(m.normal, b)
    with pytest.raises(pardyn.RunError, match="max_iterations"):
        m.inverse(b, make(1e-12).to(1e-12, max_iterations=1))
    with pytest.raises(pardyn.RunError, match="NaN"):
        m.inverse(Field.combination([np.nan], [b]), make(1e-8))
    free = Wilson(mass=0, boundary=(1, 1, 1, 1))
    with pytest.raises(pardyn.RunError, match="singular"):
        pardyn.pion(pardyn.GaugeField.cold(b.lattice), free, make(1e-10, max_iterations=500))


@pytest.mark.parametrize(("mass", "sources", "chooses"), [(0.5, 400, False), (-0.35, 1, False), (-0.35, 400, True)])
def test_auto_sets_up_multigrid_only_where_that_pays(mass, sources, chooses, monkeypatch):
    monkeypatch.setattr(auto, "LEAST_VOLUME", 0)
    monkeypatch.setattr(auto, "LARGE_VOLUME", 0)
    monkeypatch.setattr(auto, "_BLOCK_VOLUMES", range(1000))
    monkeypatch.setattr(auto, "_DIGIT", (9.0, 0.0, 0.0))  # it would never pay on such small blocks
    m, solver = Wilson(mass=mass, csw=1.3).on(links_of()), Auto(1e-10)
    solver._expect(sources)
    assert distance(m(m.inverse(b := Noise(1, 1).gaussian(m.space), solver)), b) <= 1e-10
    assert solver._subspace.is_for(m) == chooses


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"vectors": 12}, "multiple of 8"),
        ({"vectors": 0}, "vectors"),
        ({"block": [2, 2]}, "four"),
        ({"block": 2}, "four"),
    ],
)
def test_bad_keys(keys, words):
    with pytest.raises(pardyn.InputError, match=words):
        Multigrid(**keys)


def test_a_block_that_does_not_fit():
    with pytest.raises(pardyn.InputError, match=r"the t extent 8 .* use one of: 1, 2, 4"):
        pardyn.pion(links_of(), Wilson(mass=0), Multigrid(block=(2, 2, 2, 3)))
