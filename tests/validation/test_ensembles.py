"""Whole ensembles on 4⁴ against other codes'. `docs/validation.md` has the results."""

import math

import pytest

import pardyn

pytestmark = pytest.mark.validate

RUN = """
[lattice]
shape = [4, 4, 4, 4]
[gauge]
beta = 5.6
[[fermion]]
name = "light"
kappa = 0.150
[hmc]
trajectories = 5000
thermalisation = 200
length = 2.0
steps = 7
save_every = 0
force_tolerance = 1e-6
"""
OPENQCD = (0.57348, 0.00028)


def deviation(average, value, error=0.0):
    return abs(average["mean"] - value) / math.hypot(average["error"], error)


def ensemble(folder, **settings):
    (folder / "run.toml").write_text(RUN)
    pardyn.generate(folder / "run.toml", folder / "out", settings)
    report = pardyn.report(folder / "out")
    print(report)
    return report["observables"]


def test_two_wilson_flavours(tmp_path):
    averages = ensemble(tmp_path)
    assert averages["plaquette"]["error"] <= 4e-4
    assert deviation(averages["plaquette"], *OPENQCD) < 3
    assert deviation(averages["exp_minus_delta_h"], 1) < 3


def test_a_wrong_heatbath_is_noticed(tmp_path, monkeypatch):
    """With φ = η in place of M†η, the integration is as good as before, but the ensemble is not."""

    def refresh(term, links, noise):
        term.phi = noise.gaussian(term.fermion.on(links).space)
        return term.value(links)

    monkeypatch.setattr(pardyn.TwoFlavour, "refresh", refresh)
    assert deviation(ensemble(tmp_path, **{"hmc.trajectories": 600})["plaquette"], *OPENQCD) > 5
