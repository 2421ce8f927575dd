import numpy as np
import pytest

import pardyn
from pardyn.measure.scales import scales
from tests import reference

# At t = 0, ½ and 1 on the formula field: from Grid, and for the traceless F from a separate NumPy code.
EXPECTED = {
    "plaquette": [0.5777627165028916, 0.9978301107936557, 0.9998318032872427],
    "energy_plaquette": [15.200542205895905, 0.0781160114283952, 0.006055081659261052],
    "energy_clover": [1.506053379039244, 0.033881866890028575, 0.004004002585947299],
    "topological_charge": [0.09209185361308428, -0.0002220213456659124, -1.5315770337115516e-05],
}


@pytest.mark.parametrize("seed", [None, 1], ids=["as it is", "gauge transformed"])
def test_against_grid(formula_lattice, formula_array, seed):
    g = reference.random_su3(formula_array.shape[:4], seed, spread=1.0 if seed else 0.0)
    array = reference.gauge_transform(formula_array, g)
    links = pardyn.GaugeField.from_array(formula_lattice, array)
    found = pardyn.flow(links, 1.0, step=0.01, interval=0.5)
    assert (found.t, found.t0, found.w0) == ([0, 0.5, 1], None, None)
    for name, values in EXPECTED.items():
        assert getattr(found, name) == pytest.approx(values, rel=1e-10, abs=0)
    assert (links.local_array() == array).all()


def test_scales_of_a_known_curve():
    """t²E = 0.1t + 0.05t² is 0.3 at √7 − 1, and its logarithmic derivative at (√13 − 1)/2."""
    t = np.linspace(0.05, 2, 40)
    assert scales(t, 0.1 / t + 0.05) == pytest.approx((7**0.5 - 1, ((13**0.5 - 1) / 2) ** 0.5), rel=1e-9)
    assert np.isnan(scales(t[:20], 0.1 / t[:20] + 0.05)).all()


def test_constant_flux_has_its_charge_and_scales():
    """Abelian fields of constant strength do not flow. Each leaf is exp(iθT), so the clover has F = i sin(θ) T."""
    size, theta = 8, 2 * np.pi / 64
    t, z, y, x = np.indices([size] * 4)
    angles = np.stack([-size * y * (x == size - 1), x, -size * t * (z == size - 1), z], axis=-1) * theta
    array = np.exp(1j * angles[..., None] * [1, -1, 0])[..., None] * np.eye(3)
    found = pardyn.flow(pardyn.GaugeField.from_array(pardyn.Lattice([size] * 4), array), 3.0, step=0.1, interval=0.3)
    energy = 4 * np.sin(theta) ** 2
    assert found.topological_charge == pytest.approx([2 * (np.sin(theta) / theta) ** 2] * 11, rel=1e-10)
    assert (found.t0, found.w0) == pytest.approx(((0.3 / energy) ** 0.5, (0.15 / energy) ** 0.25), rel=1e-9)
