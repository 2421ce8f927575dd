"""Every lattice feature gives the same bits on a grid of ranks as on one rank."""

from collections import ChainMap

import numpy as np
import pytest

import pardyn
from pardyn.dirac.operator import Propagation
from pardyn.dirac.wilson import Wilson
from pardyn.gauge.links import algebra_space
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import kernel
from pardyn.lattice.layout import Parity
from pardyn.lattice.noise import Noise
from pardyn.lattice.slices import SliceMatrix
from pardyn.lattice.stencil import STEPS
from pardyn.lattice.world import World, world
from pardyn.measure.baryons import _Delta, _Nucleon
from pardyn.measure.mesons import Mesons
from pardyn.measure.observable import Subject
from pardyn.measure.pion import _Axial
from pardyn.measure.sourcing import TYPES, Sourcing
from pardyn.simd.algebra import ColourVector
from pardyn.smearing import Stout
from pardyn.solvers.multishift import multishift
from tests.launch import ROOT, long, python

# By number of ranks: (shape, grid), down to local extents of 2 and with lanes across the split axes.
GRIDS = {
    3: [((6, 4, 2, 4), (3, 1, 1, 1)), ((4, 4, 4, 12), (1, 1, 1, 3)), ((4, 2, 6, 4), (1, 1, 1, 1, 3))],
    4: [
        ((4, 4, 2, 2), (2, 2, 1, 1)),
        ((2, 6, 8, 16), (1, 1, 2, 2)),
        ((12, 2, 6, 12), (2, 1, 1, 2)),
        ((4, 8, 4, 4), (1, 4, 1, 1)),
        ((4, 4, 4, 8), (1, 1, 1, 2, 2)),
    ],
}


@pytest.mark.parametrize("ranks", [long(3), 4])
def test_under_mpirun(ranks):
    outcome = python(
        "-m", "pytest", "--with-mpi", "-m", "mpi", "-qx", "-p", "no:cacheprovider", __file__, ranks=ranks, cwd=ROOT
    )
    assert outcome.status == 0, outcome.out
    assert outcome.out.count(f"{len(cases(ranks))} passed") == ranks


def noise_and_sums(links):
    x, y = (Noise(3, n).gaussian(links.lattice.space(ColourVector, 4, ls=5)) for n in (1, 2))
    return x, x.dot(y), x.rounded().norm2(), y.sums_by_time(), links.norm2(), links.sums_by_time()


@kernel
def _product(out, a, b):
    out.assign(a[0, mu] @ b[0, mu] for mu in range(4))


def two_stencils(links):
    """A site waits for the ghosts of either."""
    out = Field(links.space)
    _product(out, links.around(STEPS[0]), links.around(STEPS[7]))
    return [out]


def gauge_loops(links):
    force = Field.zero(algebra_space(links.lattice))
    pardyn.GaugeAction(2.0, "iwasaki").add_force(force, links, 1.0)
    links.drift(force, 0.7)
    return force, links, *(f(links) for f in (pardyn.plaquette, pardyn.rectangle, pardyn.link_trace, pardyn.polyakov))


def lines_and_propagators(links):
    source = np.random.default_rng(1).normal(size=(*links.lattice.shape[::-1], 1, 3))
    solution = Field(links.lattice.space(ColourVector, 1))
    solution.write(pardyn.propagator(links, pardyn.Staggered(mass=2.0))(source).view(float))
    return pardyn.wilson_line(links, "xyZtXYzTT").stored, solution


def wilson_flow(links):
    return [pardyn.flow(links, 0.1, step=0.1, interval=0.1)]


def contractions(links):
    results = []
    for spins, kinds in ((4, [Mesons, _Axial, _Nucleon, _Delta]), (1, [Mesons])):
        subject = Subject(links, Wilson(mass=0.1), None, None, "", (1, 0, 1, 1))
        space = links.lattice.space(ColourVector, spins)
        columns = [Noise(1, column).gaussian(space) for column in range(3 * spins)]
        for contraction in (kind(subject) for kind in kinds):
            for column in columns:
                contraction.add(Propagation(column, column))
            results.append(contraction.sums((1, 0, 1)))
    return results


def sources(links):
    kinds = [Sourcing(source=(1, 0, 1, 1), source_type=kind, source_width=1.0, source_link_steps=0) for kind in TYPES]
    return [kind.sources(links, links.lattice.space(ColourVector, spins)).make(0) for kind in kinds for spins in (4, 1)]


def heatbath(links):
    pardyn.Heatbath(pardyn.GaugeAction(5.0), over_relaxation=1).update(links, 1)
    return [links]


def hopping_terms(links):
    hopping = Wilson(mass=0.1, boundary=(-1, 1, -1, -1)).on(links).hopping
    spaces = [
        links.lattice.space(ColourVector, 4, Parity.ODD, bits, ls) for bits, ls in ((64, None), (32, None), (64, 5))
    ]
    return [hopping(Noise(1, 1).gaussian(space)) for space in spaces]


def solves_and_fermion_forces(links):
    force, results = Field.zero(algebra_space(links.lattice)), []
    for fermion in (Wilson(mass=0.5, csw=1.0), pardyn.Staggered(mass=0.9)):
        for term in pardyn.Quarks(fermion, "q", fermion.FLAVOURS).terms:
            term.refresh(links, Noise(1, 1))
            term.add_force(force, links, 1.0)
            results += [term.value(links), term.iterations]
    return force, force.largest_norm2(), results


def smeared_links(links):
    """Hops of three sites, and the parallelogram's corners, reach past the next rank."""
    fermion = pardyn.Smeared(pardyn.Hisq(mass=2.0, naik_epsilon=-0.2, boundary=(-1, 1, 1, -1)), Stout(0.02))
    quarks = pardyn.Quarks(fermion, "q", 4, accuracy=pardyn.Accuracy(1e-2, 1e-2))
    hmc = pardyn.HMC([pardyn.Level([quarks, pardyn.OneLoopSymanzik(6.0, 0.86, 4)], "leapfrog")], length=1e-3)
    return links, hmc.update(links, 1, warm_up=True), fermion.smearing(links)


def slice_matrices(links):
    entries, results = np.random.default_rng(1).normal(size=(2, 7, 7)), []
    square, row, column = SliceMatrix(entries), SliceMatrix(entries[:, :1], True), SliceMatrix(entries[..., :1])
    for parity, bits in ((Parity.ALL, 64), (Parity.ODD, 32)):
        x = Noise(1, 1).gaussian(links.lattice.space(ColourVector, 4, parity, bits, 7))
        results += [square(x), square(x.copy(), plus=x, in_place=True), row(x), column(row(x))]
    return results


def chiral_fermions(links):
    force, results = Field.zero(algebra_space(links.lattice)), []
    for representation, constraint in (("cayley", "4d"), ("continued-fraction", "5d"), ("partial-fraction", "4d")):
        fermion = pardyn.DomainWall(mass=0.5, ls=4, m5=1.0, b=1.5, c=0.5, representation=representation)
        fermion = pardyn.Smeared(fermion, Stout(0.1, steps=int(representation == "cayley")))
        (term,) = pardyn.Quarks(fermion, "q", constraint=constraint, accuracy=pardyn.Accuracy(1e-2, 1e-2)).terms
        term.refresh(links, Noise(1, 1))
        term.add_force(force, links, 1.0)
        results += [term.value(links), term.iterations]
    return force, results


def nested_overlap(links):
    fermion = pardyn.Overlap(mass=0.8, ls=4, approximation="tanh", representation="nested")
    operator, h = fermion.neuberger(links), fermion.kernel_on(links)
    propagated = operator.propagate(Noise(1, 1).gaussian(operator.source_space), pardyn.CG(1e-3))
    return propagated, *h.lowest_modes(1, 6.0, 1e-3)[0]


def accepts_and_rejects(links):
    hmc = pardyn.HMC([pardyn.Level([pardyn.GaugeAction(1.0)], "leapfrog", 2)])
    results = [hmc.update(links, trajectory) for trajectory in range(24)]
    assert len({result.accepted for result in results}) == 2
    return links, results


def pipelined_solves(links):
    a, solver = pardyn.Wilson(mass=0.5).on(links), pardyn.PipelinedCG(1e-8)
    source = Noise(1, 1).gaussian(a.space)
    shifted = multishift(solver, a.normal, source, [0.01, 1.0], [1e-8] * 2).fields
    return solver(a.normal, source), *shifted, solver.iterations


FEATURES = [noise_and_sums, gauge_loops, hopping_terms, solves_and_fermion_forces, accepts_and_rejects]
FEATURES += [lines_and_propagators, wilson_flow, contractions, sources, heatbath, smeared_links, two_stencils]


def features(grid):
    """Chiral fermions take long, so each of their features gets the grids that matter to it."""
    along_s, mixed = len(grid) == 5, grid == (2, 2, 1, 1)
    return (
        FEATURES + [slice_matrices, chiral_fermions] * (along_s or mixed) + [nested_overlap, pipelined_solves] * mixed
    )


def cases(ranks):
    return [(feature, shape, grid) for shape, grid in GRIDS.get(ranks, []) for feature in features(grid)]


def with_work(feature, lattice):
    return *feature(pardyn.GaugeField.hot(lattice, seed=5)), lattice.work


@pytest.fixture(scope="module")
def on_one_rank():
    """The results of each case. The ranks share this work."""

    def results(feature, shape, _):
        found = with_work(feature, pardyn.Lattice(shape, _world=World()))
        return [result.read() if isinstance(result, Field) else result for result in found]

    share = {case: results(*case) for case in cases(world().size)[world().rank :: world().size]}
    return ChainMap(*world().gather_all(share))


@pytest.mark.mpi
@pytest.mark.parametrize(("feature", "shape", "ranks"), cases(world().size))
def test_same_bits_as_one_rank(feature, shape, ranks, on_one_rank, monkeypatch):
    monkeypatch.setattr("pardyn.lattice.slices._ROUND_BYTES", 30_000)  # several rounds, of uneven shares
    split = pardyn.Lattice(shape, ranks)
    mine = tuple(slice(at, at + n) for at, n in zip(split.origin, split.grid.local_shape, strict=True))[::-1]
    for a, b in zip(with_work(feature, split), on_one_rank[feature, shape, ranks], strict=True):
        if isinstance(a, Field):
            assert np.array_equal(a.read(), b[mine][:, :, :, :, a.space.slices])
        else:
            assert a == b
