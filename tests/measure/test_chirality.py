from dataclasses import replace

import numpy as np
import pytest

import pardyn
from pardyn import CG, DomainWall, Overlap
from tests import chiral, dense


def zolotarev(ls, representation):
    return Overlap(mass=0.1, ls=ls, interval=(0.1, 6.4), representation=representation)


# Grid's pion and J5q on the formula field.
GRID = {
    "shamir": (
        DomainWall(mass=0.04),
        [0.4528306092247451, 0.21512139412682604, 0.05700216944585761, 0.042408810755101625,
         0.0369431872518304, 0.04242885400662373, 0.05914358321254575, 0.20946992627300637],
        [0.005670367267911413, 0.0021142230659637403, 0.0007248458357039536, 0.00024898392403346225,
         0.00011479979811983504, 0.0002583136891548795, 0.000779089587838532, 0.00228200374482381],
    ),
    "mobius": (
        DomainWall(mass=0.04, b=1.5, c=0.5),
        [0.4527629145967399, 0.21541997332176527, 0.05649551379341065, 0.04187759965129675,
         0.03616923936413959, 0.04189643929635078, 0.058586061972168854, 0.20978781298277532],
        [0.0003585881266024204, 0.0001993482079196963, 0.00036826339429373473, 0.0004513242519942425,
         0.0004015281079445747, 0.00046999106448512016, 0.0003809963810881608, 0.00020709875337718612],
    ),
    "overlap cayley tanh": (
        Overlap(mass=0.1, ls=8, b=0.5, c=0.5, approximation="tanh", representation="cayley"),
        [1.8762979335876513, 0.7821605361361794, 0.2163559163086741, 0.11208341523382981,
         0.0842843237858985, 0.11177507308440264, 0.21971883010643456, 0.754739115593819],
        None,
    ),
    "overlap cayley zolotarev ls8": (
        zolotarev(8, "cayley"),
        [1.87205356263165, 0.7856069966893865, 0.21685724997549827, 0.11392476464684892,
         0.08572076271593372, 0.11375759022743391, 0.21986295275335468, 0.7590292811731849],
        None,
    ),
    "overlap cayley zolotarev ls9": (
        zolotarev(9, "cayley"),
        [1.8720578475238816, 0.785709120345924, 0.21704764480647637, 0.11394085499933353,
         0.08567402174709395, 0.11378207842098877, 0.22009466656007876, 0.7592923944432727],
        None,
    ),
    "overlap contfrac zolotarev": (
        zolotarev(9, "continued-fraction"),
        [1.8720578475230103, 0.7857091203457414, 0.21704764480653305, 0.11394085499963927,
         0.08567402174734913, 0.1137820784210315, 0.22009466655987978, 0.759292394442689],
        None,
    ),
    "overlap partfrac zolotarev": (
        zolotarev(9, "partial-fraction"),
        [1.8720578475231315, 0.7857091203457093, 0.21704764480649494, 0.11394085499952739,
         0.08567402174732618, 0.11378207842104028, 0.2200946665598562, 0.7592923944426657],
        None,
    ),
}  # fmt: skip


@pytest.fixture(scope="module")
def tiny():
    return chiral.rough(pardyn.Lattice((2, 2, 2, 4)))


@pytest.mark.filterwarnings("ignore:interval")
@pytest.mark.parametrize("case", GRID)
def test_against_grid(case, formula_links):
    fermion, pion, j5q = GRID[case]
    found = pardyn.residual_mass(formula_links, fermion, CG(1e-11))
    assert found.pion == pytest.approx(pion, rel=1e-8)
    if j5q:
        assert found.j5q == pytest.approx(j5q, rel=1e-8)
        assert found.volume == pytest.approx(sum(j5q) / sum(pion), rel=1e-8)
        assert found.plateau == pytest.approx(sum(j5q[2:7]) / sum(pion[2:7]), rel=1e-8)


@pytest.mark.parametrize("representation", [*chiral.FIVE_DIMENSIONAL, "nested"])
def test_volume_sum_against_dense_matrices(representation, tiny):
    (links, array), fermion = tiny, chiral.fermion(f"wilson zolotarev {representation}", mass=0.4, interval=(0.05, 6.2))
    g, r = np.linalg.inv(dense.neuberger(array, fermion)), dense.sign(array, fermion)
    s = (g - np.eye(len(g))) / (1 - fermion.mass)
    broken = (np.linalg.norm(g[:, :12]) ** 2 - np.linalg.norm(r @ g[:, :12]) ** 2) / 2
    found = pardyn.residual_mass(links, fermion)
    assert found.volume == pytest.approx(broken / 2 / np.linalg.norm(s[:, :12]) ** 2, rel=1e-8)
    assert (found.j5q is None) == (found.plateau is None) == (representation != "cayley")


def test_condensate_has_no_contact_term(tiny):
    (links, array), fermion = tiny, chiral.fermion("shamir tanh cayley", mass=0.4)
    s = (np.linalg.inv(dense.neuberger(array, fermion)) - np.eye(384)) / (1 - fermion.mass)
    expected, sources = np.trace(s).real / 32, 100
    error = np.linalg.norm(s + s.conj().T - 2 * np.diag(s.diagonal().real)) / 2 / np.sqrt(sources) / 32
    assert pardyn.condensate(links, fermion, CG(1e-6), sources=sources) == pytest.approx(expected, abs=3 * error)
    assert error < 0.03 * abs(expected)


def test_pions_of_several_masses(tiny):
    fermion, masses = chiral.fermion("wilson tanh nested"), [0.7, 0.4]
    expected = [pardyn.pion(tiny[0], replace(fermion, mass=mass, representation="cayley")) for mass in masses]
    assert np.allclose(pardyn.pions(tiny[0], fermion, masses), expected, rtol=1e-9, atol=0)


@pytest.mark.parametrize("representation", ["continued-fraction", "nested"])
def test_defect_follows_zolotarevs_bound(representation, formula_links):
    """R − sgn oscillates between ±Δ, which makes the root mean square of the defect about Δ/√2."""
    for ls in (6, 11, 16, 24):
        fermion = Overlap(mass=0.1, ls=ls, interval=(0.03, 6.2), representation=representation)
        assert 0.5 < pardyn.ginsparg_wilson_defect(formula_links, fermion) / fermion.sign.error < 1


def test_projection_removes_the_defect_of_the_low_modes(tiny):
    links = tiny[0]
    spectrum = np.abs(pardyn.low_spectrum(links, Overlap(mass=0.1), 7))
    fermion = Overlap(mass=0.1, representation="nested", interval=(0.99 * spectrum[-1], 6.2))
    with pytest.warns(UserWarning, match="does not cover"):
        assert pardyn.ginsparg_wilson_defect(links, fermion) > 1e-7
    assert pardyn.ginsparg_wilson_defect(links, replace(fermion, projection=6)) < 1e-10
    assert pardyn.ginsparg_wilson_defect(links, replace(fermion, projection=6, interval=None)) < 1e-10


@pytest.mark.parametrize("kernel", chiral.KERNELS)
def test_low_spectrum_against_a_dense_matrix(kernel, tiny):
    fermion = chiral.fermion(f"{kernel} tanh cayley")
    expected = sorted(np.linalg.eigvalsh(dense.kernel(tiny[1], fermion)), key=abs)[:3]
    assert pardyn.low_spectrum(tiny[0], fermion, 3) == pytest.approx(expected, rel=1e-10)


def test_degenerate_modes_of_the_free_field(tiny):
    """The least |X| is at p = (0, 0, 0, ±3π/4): a level of 24, of either sign."""
    links, fermion = pardyn.GaugeField.cold(tiny[0].lattice), Overlap(mass=0.1, representation="nested", projection=5)
    level = np.hypot(1 - np.cos(3 * np.pi / 4) - 1.8, np.sin(3 * np.pi / 4))
    assert np.abs(pardyn.low_spectrum(links, fermion, 5)) == pytest.approx([level] * 5, rel=1e-10)
    assert pardyn.ginsparg_wilson_defect(links, fermion) < 1e-10


def test_other_fermions_have_no_sign_function(tiny):
    for measure in (pardyn.residual_mass, pardyn.low_spectrum, pardyn.ginsparg_wilson_defect):
        with pytest.raises(pardyn.InputError, match="DomainWall"):
            measure(tiny[0], pardyn.Wilson(mass=0.1))
