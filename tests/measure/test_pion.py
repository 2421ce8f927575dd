import pytest

import pardyn
from tests import reference

# Grid's correlators on the formula field.
GRID = {
    "wilson": (
        pardyn.Wilson(mass=0.1),
        [0.8765265635549553, 0.04989365292105627, 0.007816772084276247, 0.0021183647251814004,
         0.001141100797064313, 0.0020455502992474356, 0.007783667092971986, 0.04707358474142849],
    ),
    "light wilson": (
        pardyn.Wilson(mass=-0.7),
        [1.3261589234344486, 0.19278292539580605, 0.06727291101940575, 0.03865739313528482,
         0.032245366706479275, 0.0393201222236928, 0.06964119461784377, 0.19689136419475814],
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", GRID)
def test_pion_against_grid(case, formula_links):
    fermion, expected = GRID[case]
    assert pardyn.pion(formula_links, fermion) == pytest.approx(expected, rel=1e-8)


def test_pion_is_gauge_invariant(formula_lattice, formula_array):
    rotated = reference.gauge_transform(formula_array, reference.random_su3(formula_array.shape[:4], seed=1))
    fermion, expected = GRID["wilson"]
    assert pardyn.pion(pardyn.GaugeField.from_array(formula_lattice, rotated), fermion) == pytest.approx(
        expected, rel=1e-8
    )
