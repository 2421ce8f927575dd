import numpy as np
import pytest

import pardyn
from pardyn import HMC, Accuracy, GaugeAction, InputError, Level, Quarks, Staggered, Wilson
from pardyn.actions.pseudofermion import Determinant
from pardyn.lattice.field import Field
from pardyn.lattice.noise import Noise
from tests import dense, reference

SHAPE = (2, 2, 2, 2)


def log_weight(quarks, links):
    """ln of the integral over all pseudofermions, up to a constant: each S = φ†Qφ gives −ln det Q."""
    total = 0.0
    for term in quarks.terms:
        if isinstance(term, Determinant):
            total -= term.value(links)
            continue
        term.refresh(links, Noise(1, 1))
        total += np.linalg.slogdet(heatbath_matrix(term, links))[1] * 2
    return total


def heatbath_matrix(term, links):
    """The square root of the covariance of φ, column by column, from unit vectors in place of noise."""

    class Unit:
        def gaussian(self, space):
            self.sites = np.flatnonzero(dense.is_even(SHAPE, space.reals // 2))
            field, values = Field(space), np.zeros(16 * space.reals // 2, complex)
            values[self.sites[len(columns)]] = 1
            field.write(values.view(float))
            return field

    columns, noise = [], Unit()
    for _ in range(4 * term.phi.space.reals):
        term.refresh(links, noise)
        columns.append(dense.vector(term.phi)[noise.sites])
    return np.array(columns)


@pytest.mark.parametrize(
    ("fermion", "flavours", "options"),
    [
        (Wilson(mass=0.2, csw=1.3), 3, {"hasenbusch": [0.7]}),
        (Wilson(mass=0.2), 0.7, {"pseudofermions": 2}),
        (Staggered(mass=0.3), 5, {"hasenbusch": [0.5, 0.9], "pseudofermions": 2}),
    ],
)
def test_the_terms_together_sample_the_determinant(fermion, flavours, options):
    """Compared between two gauge fields, which removes all constants."""
    quarks, lattice, differences = Quarks(fermion, "q", flavours, **options), pardyn.Lattice(SHAPE), []
    for seed in (1, 2):
        array = reference.random_su3((*SHAPE, 4), seed, spread=0.2 * seed)
        d = dense.wilson(array, 0.2, fermion.csw) if isinstance(fermion, Wilson) else dense.staggered(array, 0.3)
        exact = flavours / (1 if isinstance(fermion, Wilson) else 4) * np.linalg.slogdet(d)[1]
        differences.append(log_weight(quarks, pardyn.GaugeField.from_array(lattice, array)) - exact)
    assert differences[0] == pytest.approx(differences[1], abs=1e-7)


def test_names_of_terms():
    quarks = Quarks(Wilson(mass=0, csw=1), "q", 1, hasenbusch=[0.5], pseudofermions=2)
    assert [term.name for term in quarks.terms] == ["q:0.0", "q:0.1", "q:1.0", "q:1.1", "q:det"]
    assert [part.name for part in quarks.select(":1[2:]").parts] == ["q:1.0[2:]", "q:1.1[2:]"]


@pytest.mark.parametrize(
    ("selectors", "cause"),
    [
        ([":0"], "q:1 is on no level"),
        (["", ":1"], "q:1 is listed twice"),
        (["[:2]", "[3:]"], r"q:0\[2:3\] is on no level"),
        (["[:2]", "[2:9]"], r"q:0\[9:\] is on no level"),
        (["[:3]", "[2:]"], "twice"),
        (["[2:2]"], "empty"),
        ([":2"], "no force 'q:2'"),
        ([":det"], "no force"),
    ],
)
def test_each_force_is_on_one_level(selectors, cause):
    quarks = Quarks(Wilson(mass=0), "q", 1, hasenbusch=[0.5])
    with pytest.raises(InputError, match=cause):
        HMC([Level([quarks.select(selector)]) for selector in selectors])


def test_a_cruder_force_has_fewer_poles_and_the_same_action(formula_links):
    results = []
    for error in (1e-3, 1e-9):
        quarks = Quarks(Wilson(mass=-0.3), "q", 1, accuracy=Accuracy(force_approximation=error))
        result = HMC([Level([quarks, GaugeAction(5.6)])], length=1e-6).update(formula_links.copy(), 1)
        results.append(sum(row["pole"] is not None for row in result.forces))
        assert abs(result.delta_h) < 1e-7
    assert results[0] < results[1]
