import copy

import numpy as np
import pytest
from scipy import stats

import pardyn
from pardyn.lattice.field import Field
from pardyn.lattice.kernel import Recording
from pardyn.lattice.layout import Parity
from pardyn.lattice.noise import Noise
from pardyn.simd.algebra import ColourVector

LATTICE = pardyn.Lattice((4, 6, 2, 8))
SPINORS = LATTICE.space(ColourVector, 4)


@pytest.mark.parametrize("space", [SPINORS, SPINORS.on(Parity.ODD), LATTICE.space(ColourVector, 4, ls=3)])
def test_linear_algebra_in_and_between_precisions(space):
    x, y = (Noise(1, n).gaussian(space) for n in (1, 2))
    a, b = x.read(), y.read()
    assert x.dot(y) == pytest.approx((a * b).sum(), rel=1e-12)
    assert (y.rounded().read() == b.astype(np.float32)).all()
    x.add(y.rounded(), 0.5)
    assert (x.read() == a + 0.5 * b.astype(np.float32)).all()
    assert y.sums_by_time() == pytest.approx(b.sum(axis=(1, 2, 3, 4, 5)), abs=1e-12)


def test_halves_share_storage_with_the_whole():
    whole = Field.zero(SPINORS)
    whole.on(Parity.ODD).assign(Noise(1, 1).gaussian(SPINORS.on(Parity.ODD)))
    assert (whole.read().any(axis=(4, 5)) == np.indices((8, 2, 6, 4)).sum(0) % 2).all()


def test_fields_on_other_sites_are_refused():
    with pytest.raises(ValueError, match="same sites"):
        Field.zero(SPINORS).add(Field.zero(SPINORS.on(Parity.EVEN)))


def test_storage_is_aligned_reused_and_never_shared():
    address = Field(SPINORS).word
    field = Field(SPINORS)
    assert (field.word, address % 64) == (address, 0)
    assert field.copy().word != address
    with pytest.raises(TypeError, match=r"copy\(\)"):
        copy.deepcopy(field)


def test_a_recording_repeats_its_calls_on_the_present_values():
    def function(x):
        doubled = x.copy()
        doubled.add(x)
        return doubled.norm2()

    x = Noise(1, 1).gaussian(SPINORS)
    recording = Recording(function, x)
    for _ in range(2):
        bystander = Field.zero(SPINORS)
        recording.run()
        assert (recording.result.value, bystander.norm2()) == (4 * x.norm2(), 0)
        x.assign(x, 3.0)


@pytest.mark.parametrize("count", [1, 4])
def test_noise_is_standard_normal_and_uncorrelated(count):
    space = pardyn.Lattice((8, 8, 8, 8)).space(ColourVector, count)
    values = Noise(7, 1).gaussian(space, variance=1.0).read().reshape(-1, space.reals)
    assert stats.kstest(values.ravel(), "norm").pvalue > 0.01
    assert stats.kstest(1.05 * values.ravel(), "norm").pvalue < 0.01
    with_next_site = np.corrcoef(np.hstack([values[1:], values[:-1]]).T)
    assert np.abs(with_next_site - np.eye(2 * space.reals)).max() < 4.5 / np.sqrt(len(values))


def test_every_word_of_the_key_gives_other_numbers():
    noises = [Noise(1, 2), Noise(2, 1), Noise(1, 2 + 2**32), Noise(1 + 2**63, 2), Noise(1, 2).for_("other")]
    values = np.concatenate([noise.gaussian(LATTICE.space(ColourVector, 4, ls=2)).read().ravel() for noise in noises])
    assert len(set(values)) == len(values)
    assert len({noise.uniform() for noise in noises}) == len(noises)


def test_uniform_numbers():
    assert stats.kstest([Noise(1, n).uniform() for n in range(2000)], "uniform").pvalue > 0.01
