"""The basis and the coarse operator, against dense matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import pardyn
from pardyn.lattice.blocks import Coarse
from pardyn.lattice.columns import stacked, unstacked
from pardyn.lattice.field import Field
from pardyn.lattice.grid import Grid, checked_block, choose_block, cut
from pardyn.lattice.layout import Parity, site_number
from pardyn.lattice.noise import Noise
from pardyn.solvers.flexible import fgmres
from pardyn.solvers.multigrid.basis import Basis
from pardyn.solvers.multigrid.coarse import CoarseOperator, Mass
from tests import dense, reference
from tests.launch import long

# An odd edge, so that blocks begin on sites of either parity; and four blocks along t, to tell ahead from behind.
SHAPE, BLOCK = (2, 4, 6, 8), (1, 2, 3, 2)
ROUNDING = 2**-8  # of a packed number


class Setting:
    def __init__(self, vectors, boundary):
        lattice, self.count, self.is_open = pardyn.Lattice(SHAPE, time_boundary=boundary), vectors, boundary == "open"
        self.links = pardyn.GaugeField.from_array(lattice, reference.formula_field(SHAPE))
        self.coarse = Coarse.of(lattice, BLOCK)
        self.space = pardyn.Wilson(mass=0).on(self.links).source_space
        fields = [Noise(1, k).gaussian(self.space).rounded() for k in range(vectors)]
        self.basis = Basis(self.coarse, vectors, (stacked(fields[k : k + 4]).halves() for k in range(0, vectors, 4)))
        self.places = site_number(self.coarse.strips(1).coordinates()[:, 0], self.coarse.shape)
        self.p = self._prolongator(np.column_stack([dense.vector(field) for field in fields]))

    def _prolongator(self, vectors):
        """By QR in each block and chirality, with its columns in the order of coarse storage."""
        sites = np.indices(SHAPE[::-1]).reshape(4, -1).T[:, ::-1]
        owners = 2 * np.repeat(site_number(sites // BLOCK, self.coarse.shape), 12) + (dense.gamma5(len(vectors)) < 0).T
        p = np.zeros((len(vectors), 2 * len(self.places), self.count), complex)
        for k, piece in enumerate(2 * place + chirality for place in self.places for chirality in range(2)):
            q, r = np.linalg.qr(vectors[rows := owners[0] == piece])
            p[rows, k] = q * np.sign(np.diag(r))
        return sparse.csc_array(p.reshape(len(vectors), -1))

    def matrix(self, couplings):
        """P†(D − 1)P as it is stored."""
        size, shape, sites = 2 * self.count, self.coarse.shape, self.coarse.strips(1).coordinates()[:, 0]
        here = couplings.here._data.reshape(len(sites), -1, size, 2, 8)
        words = couplings.hops._data.view(np.uint32).reshape(len(sites), -1, 8, size, 8)
        hops = (words & 0xFFFF0000).view(np.float32) + 1j * (words << 16).view(np.float32)
        matrix, order = np.zeros((len(sites), size, len(sites), size), complex), np.argsort(self.places)
        for k, site in enumerate(sites):
            matrix[k, :, k] = (here[k, :, :, 0] + 1j * here[k, :, :, 1]).swapaxes(1, 2).reshape(size, size)
            for leg, step in enumerate(sign * axis for axis in np.eye(4, dtype=int) for sign in (1, -1)):
                other = order[site_number(site + step, shape)]
                matrix[k, :, other] += hops[k, :, leg].swapaxes(1, 2).reshape(size, size)
        return matrix.reshape(len(sites) * size, -1)

    def galerkin(self, fermion, mu=0.0):
        """P†(2κD + iγ₅μ)P, where D is 1/2κ on any open boundary. Other tests hold `full` to a dense matrix."""
        d, field, p = fermion.on(self.links), Field(self.space), self.p.toarray()
        products = p * (1j * dense.gamma5(len(p)).T * mu + ~dense.inside(SHAPE, self.is_open)).T
        for k, column in enumerate(p.T):
            field.write(column.copy().view(float))
            products[:, k] += 2 * fermion.kappa * dense.vector(d.full(field, None))
        return self.p.conj().T @ products


def columns(coarse, count=1):
    reals = coarse._data.reshape(len(coarse._data), count, -1, 2, 8)
    return (reals[..., 0, :] + 1j * reals[..., 1, :]).swapaxes(0, 1).reshape(count, -1).T


@pytest.fixture(scope="module")
def periodic():
    return Setting(8, "periodic")


@pytest.mark.parametrize(
    ("keys", "vectors", "boundary"),
    [
        ({"csw": 1.5}, 8, "periodic"),
        long({}, 24, "periodic"),
        long({"csw": 1.9, "clover": "exponential", "cf": 1.2}, 16, "open"),
    ],
)
def test_the_coarse_operator_is_the_galerkin_product_and_gamma5_hermitian(keys, vectors, boundary, periodic):
    setting, fermion = periodic if vectors == 8 else Setting(vectors, boundary), pardyn.Wilson(mass=-0.4, **keys)
    found = setting.matrix(fermion.on(setting.links).couplings(setting.basis))
    expected = setting.galerkin(fermion) - np.eye(len(found))
    assert np.linalg.norm(found - expected) < ROUNDING * np.linalg.norm(expected)
    assert np.abs(found - expected).max() < 2 * ROUNDING * np.abs(expected).max()
    gamma5 = np.resize(np.repeat([1, -1], vectors), len(found))
    assert np.array_equal(found.conj().T, gamma5[:, None] * found * gamma5)


@pytest.mark.parametrize("count", [1, 4])
def test_restriction_and_prolongation(count, periodic):
    fields = [Noise(2, k).gaussian(periodic.space.on(Parity.EVEN)).rounded() for k in range(count)]
    even = stacked(fields) if count > 1 else fields[0]
    restricted = periodic.basis.restricted(even)
    expected = periodic.p.conj().T @ np.column_stack([dense.vector(field) for field in fields])
    assert np.linalg.norm(columns(restricted, count) - expected) < ROUNDING * np.linalg.norm(expected)
    found = np.column_stack([*map(dense.vector, unstacked(periodic.basis.prolonged(restricted, even.space)))])
    expected = periodic.p @ columns(restricted, count) * dense.is_even(SHAPE, 12)[:, None]
    assert np.linalg.norm(found - expected) < ROUNDING * np.linalg.norm(expected)


def test_a_coarse_solve_at_another_mass_and_twist(periodic):
    first, second = (pardyn.Wilson(mass=mass, csw=1.5) for mass in (-0.4, 0.2))
    couplings, scale = first.on(periodic.links).couplings(periodic.basis), 2 * second.kappa
    operator = CoarseOperator(couplings, Mass(second.kappa / first.kappa, 1.5 * scale, -0.5 * scale))
    source = periodic.basis.restricted(Noise(3, 1).gaussian(periodic.space.on(Parity.EVEN)).rounded())
    whole, reduced = operator.reduced(source)
    found = columns(operator.completed(fgmres(operator, reduced, 1e-6, 40).solution, whole))
    matrix = periodic.galerkin(second, scale * np.where(dense.is_even(SHAPE, 12), 1.5, -0.5))
    expected = np.linalg.solve(matrix, columns(source))
    assert np.linalg.norm(found - expected) < ROUNDING * np.linalg.norm(expected)


def test_dependent_vectors_are_dropped(periodic):
    one = Noise(1, 0).gaussian(periodic.space).rounded()
    basis = Basis(periodic.coarse, 8, [stacked([one, one, Field.zero(one.space), one]).halves()] * 2)
    kept = np.abs(columns(basis.restricted(one.on(Parity.EVEN)))).reshape(-1, 8)
    assert kept[:, 0].all()
    assert not kept[:, 1:].any()


@given(st.lists(st.integers(1, 32).map(lambda half: 2 * half), min_size=4, max_size=4), st.data())
def test_every_shape_has_blocks_and_the_ranks_that_are_offered_keep_them_whole(shape, data):
    block = choose_block(shape)
    assert all(extent % (2 * edge) == 0 for extent, edge in zip(shape, block, strict=True))
    finest = Grid(tuple(shape), (*(extent // 2 for extent in shape), 1))
    if advice := cut(finest, block):
        offers = [[*map(int, axis.split(":")[1].split(","))] for axis in advice.split("(")[1][:-1].split(";")]
        finest = Grid(tuple(shape), (*(data.draw(st.sampled_from(offer)) for offer in offers), 1))
    assert checked_block(finest, None) == block
