"""Four staggered flavours in n pseudofermions: force and iterations of each pole; norms, step and cost against n."""

import numpy as np
from step_size import ACCURACY, usable
from study import Study, label, panels, points, read

import pardyn

BETA, GAPPED_BETA = 5.0, 5.6  # at the second, chiral symmetry is restored and there are no low modes


def theory(study):
    return study.size(([6, 6, 6, 6], 0.01), ([2, 2, 2, 2], 0.1))


def thermalised(study, beta=BETA, name="thermalised"):
    shape, mass = theory(study)
    quarks = {"name": "quarks", "action": "staggered", "flavours": 4, "mass": mass, "hasenbusch": [0.15]}
    levels = [{"forces": ["quarks"], "steps": 16}, {"forces": ["gauge"], "scheme": "omelyan4"}]
    run = {"level": levels, "trajectories": study.size(80, 4)}
    return str(study.generate(name, shape, {"beta": beta}, [quarks], **run) / "checkpoint.h5")


def roots(study, start, n, beta=BETA):
    shape, mass = theory(study)
    quarks = pardyn.Quarks(pardyn.Staggered(mass=mass), "quarks", flavours=4, pseudofermions=n, accuracy=ACCURACY)
    gauge = pardyn.Level([pardyn.GaugeAction(beta)], "omelyan4")
    return usable(read(start, shape), quarks, [gauge], study.size(20 / n**0.5, 2), study.size(80, 8))


def poles(study, runs, force, work):
    """Of the first field of two, whose force is that of x^(−1/2) on the whole range of the staggered operator."""
    mass, numbers = theory(study)[1], {}
    fit = pardyn.approximate_power(-0.5, mass**2, mass**2 + 16, tolerance=ACCURACY.force_approximation)
    shifts = np.array(fit.shifts)
    for colour, (beta, run) in zip(("C0", "C1"), runs.items(), strict=True):
        numbers[beta] = rows = [row for row in run["forces"] if row["force"] == "quarks.0" and row["pole"] is not None]
        points(force, np.log(shifts), [row["linf"] for row in rows], "s--", color=colour, label=f"L∞, β = {beta}")
        points(force, np.log(shifts), [row["l2"] for row in rows], "o-", color=colour, label=f"L₂, β = {beta}")
        iterations = np.divide([row["iterations"] for row in rows], 2 * run["steps"] + 1)
        points(work, np.log(shifts), iterations, "o-", label=f"β = {beta}")
    force.plot(np.log(shifts), fit.residues / (shifts + 0.125), "k:", label="residue/(shift + 0.125)")
    label(force, "ln shift", "force of a pole, n = 2", yscale="log", ylim=(3e-3, 2))
    label(work, "ln shift", "CG iterations of a pole, n = 2", yscale="log")
    return numbers | {"shifts": fit.shifts, "residues": fit.residues}


def main(study):
    start, gapped = study.map(thermalised, [(), (GAPPED_BETA, "gapped")])
    fields = study.size([1, 2, 3, 4, 6], [1, 2])
    *runs, gapped = study.map(roots, [*((start, n) for n in fields), (gapped, 2, GAPPED_BETA)])
    figure, (force, work, norms, step, applications, seconds) = panels(2, 3)
    numbers = {"poles": poles(study, {BETA: runs[1], GAPPED_BETA: gapped}, force, work)}
    numbers["runs"] = dict(zip(fields, runs, strict=True))
    first = [next(row for row in run["forces"] if row["force"].startswith("quarks")) for run in runs]
    points(norms, fields, [row["linf"] for row in first], "s-", label="L∞ norm")
    points(norms, fields, [row["l2"] for row in first], "o-", label="L₂ norm")
    label(norms, "pseudofermions n", "force of one field", yscale="log")
    for axes, key, text in (
        (step, "usable_step", "step δτ for 80% acceptance"),
        (applications, "applications", "applications per accepted trajectory"),
        (seconds, "seconds", "seconds per accepted trajectory"),
    ):
        points(axes, fields, [run[key] for run in runs], "o-")
        label(axes, "pseudofermions n", text, ylim=(0, None))
    study.finish(numbers, figure)


if __name__ == "__main__":
    main(Study(__file__, __doc__))
