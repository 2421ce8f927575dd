"""Whole ensembles on 4⁴ against other codes'. `docs/validation.md` has the results."""

import pytest

from pardyn.actions.pseudofermion import Inverse
from tests.validation.ensembles import OPENQCD_WILSON, deviation, ensemble, run

pytestmark = pytest.mark.validate

CONDENSATE = {"measure": {"observables": ["condensate"], "tolerance": 1e-6, "sources": 2}}
WILSON = {"plaquette": (*OPENQCD_WILSON, 0.00028)}


def wilson(name="light", **keys):
    return {"name": name, "kappa": 0.150, **keys}


def staggered(name, flavours, mass, **keys):
    return {"name": name, "action": "staggered", "flavours": flavours, "mass": mass, **keys}


HISQ = [
    staggered("light", 2, 0.1, action="hisq"),
    staggered("strange", 1, 0.2, action="hisq"),
    staggered("charm", 1, 0.6, action="hisq", naik_epsilon=-0.2),
]

# Settings, and the other code's (mean, error); ours may be as large, or else as a third number says.
# The longest come first, to share the cores evenly.
CASES = {
    "2+1+1 hisq": (
        run(7.5, HISQ, 3500, 4, {"gauge.action": "one-loop-symanzik", "gauge.u0": 0.9}),
        {"plaquette": (0.66250, 0.00033)},
    ),
    "wilson with multigrid": (
        run(5.6, [wilson(solver="multigrid", vectors=8)], 2000, 6, force_tolerance=1e-4, action_tolerance=1e-8),
        {"plaquette": (*OPENQCD_WILSON, 0.0005)},
    ),
    "wilson as 1+1 with two roots": (
        run(5.6, [wilson(name, flavours=1, pseudofermions=2) for name in ("up", "down")], 8000, 4),
        WILSON,
    ),
    "wilson": (run(5.6, [wilson()], 7000, 6), WILSON),
    "wilson with hasenbusch": (
        run(5.6, [wilson(hasenbusch_kappa=[0.12])], 8000, 5, precision="double"),
        WILSON,
    ),
    "wilson with partial refresh": (
        run(5.6, [wilson()], 11000, 3, length=1.0, precision="double", refresh_angle=0.7, length_jitter=0.2),
        WILSON,
    ),
    "stout clover": (
        run(6.0, [{"name": "light", "mass": -0.1, "csw": 1.0, "stout_rho": 0.1, "stout_steps": 2}], 6000, 4),
        {"plaquette": (0.60811, 0.00028)},
    ),
    "clover": (run(5.4, [wilson(kappa=0.130, csw=1.5)], 7500, 7), {"plaquette": (0.54937, 0.00015, 0.00041)}),
    "four staggered": (
        run(5.4, [staggered("light", 4, 0.1)], 5000, 11, CONDENSATE),
        {"plaquette": (0.56144, 0.00039), "condensate.light": (0.4060, 0.0014)},
    ),
    "2+1 staggered": (
        run(5.5, [staggered("light", 2, 0.05), staggered("strange", 1, 0.25)], 3000, 8, CONDENSATE),
        {"plaquette": (0.56260, 0.00056), "condensate.light": (0.2210, 0.0014), "condensate.strange": (0.8214, 0.0022)},
    ),
    "r algorithm": (
        run(5.2, [staggered("light", 2, 0.1)], 4000, 10, algorithm="r", length=1.414),
        {"plaquette": (0.4582, 0.0011)},
    ),
    "r algorithm at half the step": (
        run(5.2, [staggered("light", 2, 0.1)], 4000, 20, algorithm="r", length=1.414),
        {"plaquette": (0.4617, 0.0011)},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_against_another_code(case, tmp_path):
    settings, theirs = CASES[case]
    report = ensemble(tmp_path, settings)
    for name, (mean, error, *ours) in theirs.items():
        assert report["observables"][name]["error"] <= max([error, *ours])
        assert deviation(report["observables"][name], mean, error) < 3
    if report["exact"]:
        assert deviation(report["observables"]["exp_minus_delta_h"], 1) < 3


def test_a_wrong_heatbath_is_noticed(tmp_path, monkeypatch):
    """With φ = η in place of M†η, the integration is as good as before, but the ensemble is not."""

    def draw(term, links, noise):
        term.phi = noise.gaussian(term.fermion.on(links).space)

    monkeypatch.setattr(Inverse, "draw", draw)
    averages = ensemble(tmp_path, run(5.6, [wilson()], 300, 6))["observables"]
    assert deviation(averages["plaquette"], *OPENQCD_WILSON) > 5
