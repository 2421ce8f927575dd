"""The R algorithm against RHMC, for 2+1 staggered flavours of masses 0.0076 and 0.25 at the transition on 8³×4."""

import numpy as np
from study import Study, averages, label, panels, points

import pardyn

UNIT = 2**0.5  # MILC's unit of time, in which the steps are given, in ours
BETAS = [5.16, 5.17, 5.18, 5.19, 5.2, 5.21, 5.22]
SETTINGS = {"length": UNIT, "force_tolerance": 1e-4, "action_tolerance": 1e-8, "action_approximation": 1e-9}
OBSERVABLES = {"plaquette": "plaquette", "condensate.light": "light condensate", "binder.light": "Binder cumulant B₄"}


def ensemble(study, name, beta, start, thermalisation, trajectories, scheme="omelyan", steps=13):
    """With "omelyan" the light quarks have a Hasenbusch ratio; "r" is the R algorithm, and others are plain RHMC."""
    shape, mass = study.size(([8, 8, 8, 4], 0.0076), ([2, 2, 2, 2], 0.2))
    light = {"name": "light", "action": "staggered", "flavours": 2, "mass": mass}
    strange = light | {"name": "strange", "flavours": 1, "mass": 0.25}
    light |= {"hasenbusch": [8 * mass]} if scheme == "omelyan" else {}
    outer = {"forces": ["light", "strange"], "scheme": scheme.removeprefix("plain-"), "steps": steps}
    levels = [outer, {"forces": ["gauge"], "scheme": "omelyan4"}]
    hmc = {"algorithm": "r", "steps": steps} if scheme == "r" else {"level": levels}
    hmc |= {"thermalisation": thermalisation, "trajectories": thermalisation + trajectories} | SETTINGS
    hmc["start"] = start if start in ("cold", "hot") else str(study.folder / start / "checkpoint.h5")
    measure = {"observables": ["binder"], "tolerance": 1e-4}
    folder = study.generate(name, shape, {"beta": beta}, [light, strange], measure, **hmc)
    history = pardyn.load(folder)["measurements"]["condensate.light"].tolist()
    return averages(folder) | {"name": name, "beta": beta, "step": 1 / steps, "history": history}


def sweep(study, start, betas, *lengths):
    """Each β carries on from the one before, so sweeps up and down lag on either side of the transition."""
    names = [f"from-{start}-{beta}" for beta in betas]
    return [ensemble(study, *case, *lengths) for case in zip(names, betas, [start, *names[:-1]], strict=True)]


def transition(sweeps):
    """Half-way between the two β at which the sweeps change phase, to 0.005; and the run nearest to that."""
    betas = [run["beta"] for run in sweeps[0]]
    condensates = np.minimum.accumulate([[run["condensate.light"][0] for run in runs] for runs in sweeps], axis=1)
    between = (condensates.max() + condensates.min()) / 2
    crossings = [np.interp(-between, -falling, betas) for falling in condensates]
    beta = round(float(np.mean(crossings)) * 200) / 200
    return crossings, beta, min(sweeps[0], key=lambda run: abs(run["beta"] - beta))["name"]


def main(study):
    betas, *lengths = study.size((BETAS, 12, 24), (BETAS[:1], 10, 8))
    up, down = study.map(sweep, [("hot", betas, *lengths), ("cold", betas[::-1], *lengths)])
    crossings, beta, start = transition([up, down[::-1]])
    # Scheme, steps, thermalisation, trajectories. The paper's finest step runs only long enough to give its cost.
    plan = [("omelyan", 13, 50, 950), ("r", 263, 10, 80), ("r", 132, 50, 250), ("r", 93, 50, 130), ("r", 66, 50, 450)]
    plan += [("r", 47, 50, 270), ("r", 526, 0, 4)]
    plan += [("leapfrog", 18, 10, 40), ("leapfrog", 36, 10, 30), ("plain-omelyan", 18, 10, 30)]
    plan = study.size(plan, [("omelyan", 2, 10, 16), ("r", 2, 0, 16)])
    runs = study.map(ensemble, [(f"{kind}-{n}", beta, start, *lengths, kind, n) for kind, n, *lengths in plan])
    exact, inexact = runs[0], [run for run in runs if run["name"].startswith("r-")]
    sampled = [run for run in inexact if run["trajectories"] > 8]

    figure, (phases, history, cost, *against_step) = panels(2, 3)
    for name, found, style in (("RHMC, β rising", up, "^-"), ("RHMC, β falling", down, "v-")):
        points(phases, [run["beta"] for run in found], [run["condensate.light"] for run in found], style, label=name)
    phases.axvline(beta, color="k", linewidth=0.5)
    label(phases, "β", "light condensate")
    history.plot(exact["history"], linewidth=0.5)
    label(history, "trajectory", "light condensate", title=f"RHMC at β = {beta}")
    cost.loglog([run["step"] for run in inexact], [run["applications"] for run in inexact], "o", label="R")
    cost.loglog(exact["step"], exact["applications"] / exact["acceptance"], "ks", label="RHMC, Omelyan")
    label(cost, "step δτ", "applications per accepted trajectory", xscale="log", xlim=(1e-3, 0.1))
    for axes, (key, text) in zip(against_step, OBSERVABLES.items(), strict=True):
        known = [
            run for run in sampled if (run[key][1] or 0) < 10
        ]  # far from the transition the sources' noise swamps B₄
        points(axes, [1e3 * run["step"] ** 2 for run in known], [run[key] for run in known], label="R")
        points(axes, [0], [exact[key]], "ks", label="RHMC")
        label(axes, "1000 δτ²", text)
    study.finish({"crossings": crossings, "beta": beta, "sweeps": [up, down], "runs": runs}, figure)


if __name__ == "__main__":
    main(Study(__file__, __doc__))
