import numpy as np
import pytest

import pardyn
from pardyn.lattice.kernel import Recording
from pardyn.lattice.noise import Noise
from pardyn.lattice.slices import SliceMatrix
from pardyn.simd.algebra import Algebra, ColourVector


def product(entries, field):
    values = field.read()
    by_part = values.reshape(*values.shape[:5], len(entries), -1)
    return np.einsum("kst,...tkr->...skr", entries, by_part).reshape(*values.shape[:4], -1, values.shape[-1])


@pytest.mark.parametrize(("kind", "parts"), [(ColourVector, 2), (Algebra, 1)])
@pytest.mark.parametrize(("rows", "columns"), [(5, 5), (1, 1), (None, 6), (3, None)])
def test_against_numpy(kind, parts, rows, columns):
    entries = np.random.default_rng(1).normal(size=(parts, rows or 1, columns or 1))
    space, matrix = pardyn.Lattice((4, 2, 2, 2)).space(kind, 4), SliceMatrix(entries, collapses=rows is None)
    x, y = (Noise(1, n).gaussian(space.with_slices(ls)) for n, ls in enumerate((columns, rows)))
    assert matrix(x).space is y.space
    assert np.allclose(matrix(x, plus=y).read(), product(entries, x) + y.read(), rtol=0, atol=1e-14)


def test_in_place_and_recorded():
    entries = np.random.default_rng(1).normal(size=(2, 4, 4))
    x = Noise(1, 1).gaussian(pardyn.Lattice((4, 2, 2, 2)).space(ColourVector, 4, ls=4))
    expected, recording = product(entries @ entries, x), Recording(lambda: SliceMatrix(entries)(x, in_place=True))
    recording.run()
    recording.run()
    assert np.allclose(x.read(), expected, rtol=0, atol=1e-13)
