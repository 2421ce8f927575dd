"""Products of many fields, against NumPy's."""

import os

import numpy as np
import pytest

import pardyn
from pardyn.lattice.field import Field
from pardyn.lattice.layout import Parity
from pardyn.lattice.noise import Noise
from pardyn.lattice.span import add_combinations, combined, overlaps, rotate
from pardyn.simd.algebra import ColourVector
from tests import dense
from tests.launch import python


def as_matrix(fields):
    return np.array([dense.vector(field) for field in fields]).T


@pytest.mark.parametrize(
    ("spins", "ls", "bits", "error"), [(1, None, 32, 1e-6), (4, 3, 32, 1e-6), (4, None, 64, 2e-15)]
)
@pytest.mark.parametrize("scale", [1, 1e-12])
def test_against_numpy(spins, ls, bits, error, scale, formula_lattice):
    space, fields = formula_lattice.space(ColourVector, spins, Parity.EVEN, ls=ls), []
    for number in range(10):
        noise = Noise(1, number).gaussian(space)
        fields.append(Field(space.in_precision(bits)))
        fields[-1].assign(noise, scale / np.sqrt(noise.norm2()))
    v, c = as_matrix(fields), np.random.default_rng(1).normal(size=(7, 6)).view(complex) / 7
    for right in (1, 3):
        assert (
            abs(overlaps(fields[:7], fields[:right], scale) - v[:, :7].conj().T @ v[:, :right]).max() < error * scale**2
        )

    def equal(found, expected):
        return np.linalg.norm(as_matrix(found) - expected, axis=0).max() < error * scale

    assert equal([combined([0.5, -0.25, 0.125], fields[:3])], v[:, :3] @ [[0.5], [-0.25], [0.125]])
    add_combinations(fields[7:], fields[:7], c)
    assert equal(fields[7:], v[:, 7:] + v[:, :7] @ c)
    rotate(fields[:7], c)
    assert equal(fields[:7], np.hstack([v[:, :7] @ c, v[:, 3:7]]))


@pytest.mark.filterwarnings("ignore:3 threads")
def test_the_same_bits_on_threads():
    def results(threads):
        space = pardyn.Lattice((6, 4, 4, 8), threads=threads).space(ColourVector, 4)
        fields = [Noise(1, number).gaussian(space).rounded() for number in range(21)]
        rotate(fields, gram := overlaps(fields, fields, 200))
        return gram.tobytes(), as_matrix(fields).tobytes()

    assert results(1) == results(3)


def test_overlaps_of_nothing_and_of_nan():
    space = pardyn.Lattice((2, 2, 2, 4)).space(ColourVector, 1, bits=32)
    zero, broken = Field.zero(space), Field.zero(space)
    broken.assign(broken, np.nan)
    assert overlaps([], [zero]).shape == (0, 1)
    assert overlaps([zero], [zero]) == 0
    assert np.isnan(overlaps([zero], [zero, broken])).all()


DIAGONALISE = """
import zlib, numpy as np
from pardyn.lattice.world import World
matrix = np.random.default_rng(1).normal(size=(120, 240)).view(complex)
print(zlib.crc32(World().on_root(lambda: np.linalg.eigh(matrix))[1].tobytes()))
"""


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="LAPACK has only one core")
def test_lapack_has_the_same_bits_on_any_threads():
    one, two = (python("-c", DIAGONALISE, env={"OMP_NUM_THREADS": threads}) for threads in "12")
    assert (one.status, one.out) == (0, two.out), one.err
