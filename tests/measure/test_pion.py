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
    "clover": (
        pardyn.Wilson(mass=0.1, csw=1.5),
        [0.9291569829972793, 0.06300444281426786, 0.012761141298466913, 0.0045953575183928395,
         0.0029092264567761213, 0.004249970191709847, 0.011877534691230034, 0.05722344456939335],
    ),
    "staggered": (
        pardyn.Staggered(mass=0.05),
        [1.980026365434004, 0.8667949429809906, 0.26675861070579304, 0.5214589047218516,
         0.1872372541323478, 0.4894372739270888, 0.26487012612106164, 0.7921198755520443],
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
