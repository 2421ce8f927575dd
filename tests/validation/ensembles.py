"""Generating an ensemble on 4⁴, and comparing its averages."""

import math

import pardyn

OPENQCD_WILSON = (0.57288, 0.00014)  # the plaquette of two flavours at β = 5.6 and κ = 0.150
RUN = """
[lattice]
shape = [4, 4, 4, 4]
[hmc]
thermalisation = 100
length = 2.0
save_every = 0
force_tolerance = 1e-5
force_approximation = 1e-4
"""


def run(beta, fermions, trajectories, steps, extra=None, **hmc):
    hmc |= {"trajectories": trajectories, "steps": steps}
    return {
        "gauge.beta": beta,
        "fermion": fermions,
        **{f"hmc.{key}": value for key, value in hmc.items()},
        **(extra or {}),
    }


def deviation(average, value, error=0.0):
    return abs(average["mean"] - value) / math.hypot(average["error"], error)


def ensemble(folder, settings):
    folder.mkdir(exist_ok=True)
    (folder / "run.toml").write_text(RUN)
    pardyn.generate(folder / "run.toml", folder / "out", settings)
    report = pardyn.report(folder / "out")
    print(report)
    return report
