"""Weights and signs against dense determinants."""

import numpy as np
import pytest

import pardyn
from pardyn import Smeared, Wilson
from pardyn.measure import weight
from pardyn.smearing import Stout
from tests import dense, reference
from tests.launch import long

SHAPE = (2, 2, 2, 4)
FORMS = [(form, sites) for form in ("product", "shift") for sites in ("even", "all")]


def field(seed, spread, boundary="periodic", shape=SHAPE):
    array = reference.random_su3((*shape[::-1], 4), seed, spread)
    return pardyn.GaugeField.from_array(pardyn.Lattice(shape, time_boundary=boundary), array)


def log_weight(links, fermion, low=0.0, high=None):
    is_open, high = links.lattice.is_open, fermion.twisted_regulator if high is None else high
    d = dense.wilson_of(links.local_array(), fermion, is_open)
    m = (
        dense.schur(d, dense.is_even(SHAPE, 12)[dense.inside(SHAPE, is_open)])
        if fermion.regulator_sites == "even"
        else d
    )
    x = np.linalg.eigvalsh(m.conj().T @ m)

    def sampled(mu):
        return np.log(x + mu**2 if fermion.regulator_form == "shift" else (x + mu**2) ** 2 / (x + 2 * mu**2)).sum()

    return sampled(low) - sampled(high)


def regulated(form, sites, **keys):
    mu = 0.9 if form == "product" else 0.3
    return Wilson(mass=-0.9, csw=1.2, twisted_regulator=mu, regulator_form=form, regulator_sites=sites, **keys)


@pytest.mark.parametrize("boundary", [long("periodic"), "open"])
@pytest.mark.parametrize(("form", "sites"), FORMS)
def test_the_estimate_of_a_weight(form, sites, boundary):
    """ln W reaches −40 here, which takes many factors."""
    links, fermion = field(1, 0.4, boundary), regulated(form, sites, clover="exponential")
    found, mu = pardyn.reweighting(links, fermion, pardyn.CG(1e-6), sources=20, factors=20), fermion.twisted_regulator
    assert found.error < 0.02 * abs(expected := log_weight(links, fermion))
    assert abs(found.logarithm - expected) < 3 * found.error
    assert abs(sum(found.factors[:10]) - log_weight(links, fermion, 0, mu / 2)) < 3 * found.error


@pytest.mark.parametrize(("form", "sites"), FORMS)
def test_each_exponent_is_the_form_whose_gaussian_integral_is_the_weight(form, sites):
    links, fermion, noise = field(1, 0.4), regulated(form, sites), weight.Noise(1, 1)
    (found,) = weight._exponents(links, fermion, pardyn.CG(), (0.3, 0.5), [noise])
    d, even = dense.wilson_of(links.local_array(), fermion, False), dense.is_even(SHAPE, 12)
    eta = dense.vector(noise.gaussian(fermion.resolvent(links, 0.0)[0]))
    m, eta = (dense.schur(d, even), eta[even]) if sites == "even" else (d, eta)
    x, vectors = np.linalg.eigh(m.conj().T @ m)
    omega = (x + 0.25) / (x + 0.09) if form == "shift" else (x + 0.18) * (x + 0.25) ** 2 / ((x + 0.09) ** 2 * (x + 0.5))
    assert -np.log(omega).sum() == pytest.approx(log_weight(links, fermion, 0.3, 0.5), rel=1e-12)
    assert found == pytest.approx(-(omega - 1) @ abs(vectors.conj().T @ eta) ** 2, rel=1e-10)


def test_a_smeared_fermion_has_the_weight_of_the_smeared_links():
    links, fermion = field(1, 0.6), regulated("product", "even")
    found = pardyn.reweighting(links, Smeared(fermion, Stout(0.1)), pardyn.CG(1e-6), sources=10, factors=16)
    assert abs(found.logarithm - log_weight(Stout(0.1)(links), fermion)) < 3 * found.error
    assert abs(found.logarithm - log_weight(links, fermion)) > 5 * found.error


def real_modes(links, fermion):
    values = np.linalg.eigvals(dense.wilson_of(links.local_array(), fermion, links.lattice.is_open))
    return np.sort(values[abs(values.imag) < 1e-9].real)


def sign_of(links, fermion):
    return round(np.linalg.slogdet(dense.wilson_of(links.local_array(), fermion, links.lattice.is_open))[0].real)


@pytest.mark.validate
def test_the_sign_on_either_side_of_each_real_mode():
    links = field(3, 0.7, shape=(2, 2, 4, 4))
    modes = real_modes(links, Wilson(mass=0.0))[:3]
    assert len(modes) == 3
    masses = [-mode + side * 1e-3 for mode in modes for side in (1, -1)]
    assert [pardyn.determinant_sign(links, Wilson(mass=mass)) for mass in masses] == [1, -1, -1, 1, 1, -1]


def test_a_zero_mode_has_no_sign():
    links = field(3, 0.7)
    with pytest.raises(pardyn.RunError, match="singular"):
        pardyn.determinant_sign(links, Wilson(mass=-real_modes(links, Wilson(mass=0.0))[0]))


@pytest.mark.parametrize(
    ("keys", "boundary", "spread"),
    [
        ({"mass": -1.6, "csw": 1.5}, "periodic", 0.5),
        long({"mass": -1.6, "csw": 1.9, "clover": "exponential"}, "periodic", 0.5),
        ({"mass": -1.9, "csw": 2.0, "cf": 1.1}, "open", 0.7),
    ],
)
def test_signs_of_rough_fields(keys, boundary, spread):
    fields, fermion = [field(seed, spread, boundary) for seed in range(6)], Wilson(**keys)
    expected = [sign_of(links, fermion) for links in fields]
    assert set(expected) == {1, -1}
    assert [pardyn.determinant_sign(links, fermion) for links in fields] == expected


def test_the_sign_where_many_modes_are_equal():
    """Twelve real modes of a free field cross together."""
    links = pardyn.GaugeField.cold(pardyn.Lattice(SHAPE))
    assert pardyn.determinant_sign(links, Wilson(mass=-0.3, boundary=(1, 1, 1, 1))) == 1


def test_fermions_without_one_refuse():
    with pytest.raises(pardyn.InputError, match="twisted mass"):
        pardyn.determinant_sign(field(1, 0.4), Wilson(mass=0.1, twisted_mass=0.1))
    with pytest.raises(pardyn.InputError, match="twisted_regulator"):
        pardyn.reweighting(field(1, 0.4), Wilson(mass=0.1))
