"""Chiral fermions: Neuberger's spectrum, cost against residual mass at one pion mass, and 4D or 5D pseudofermions."""

import warnings

import numpy as np
from step_size import ACCURACY, usable
from study import Study, label, meson_mass, panels, points, read

import pardyn

warnings.filterwarnings("ignore", ".*interval")  # as in the paper, Zolotarev's need not cover the lowest modes
MASS, SPECTRUM_MASS = 0.05, 0.1
FAMILIES = {  # their settings, and their Ls
    "Shamir, tanh": ({"b": 1.0, "c": 0.0}, [8, 12, 16, 24]),
    "Möbius, tanh": ({"b": 1.5, "c": 0.5}, [8, 10, 12, 16]),
    "Wilson, Zolotarev": ({"b": 1.0, "c": 1.0, "approximation": "zolotarev", "interval": (0.062, 6.2)}, [7, 9, 11, 13]),
}
FORMS = ["cayley", "continued-fraction", "partial-fraction", "nested"]


def spectrum(study, name):
    """The eigenvalues of D_N = 1/(1 + (1 − μ)S), from the dense propagator S."""
    shape, mu = study.size([4, 4, 2, 4], [2, 2, 2, 2]), SPECTRUM_MASS
    links = read(study.generate(name, shape, {"beta": 5.8}, trajectories=50, seed=1) / "checkpoint.h5", shape)
    overlap = pardyn.Overlap(mass=mu, ls=15, representation="cayley")
    fermion = overlap if name == "overlap" else pardyn.DomainWall(mass=mu, ls=study.size(8, 2))
    solve, size = pardyn.propagator(links, fermion, pardyn.CG(1e-8)), 12 * links.lattice.volume
    dense = [solve(source.reshape(*shape[::-1], 4, 3)).ravel() for source in np.eye(size)]
    values = 1 / (1 + (1 - mu) * np.linalg.eigvals(dense))
    off_circle = np.abs(np.abs(values - (1 + mu) / 2) - (1 - mu) / 2).max()
    return {"off_circle": off_circle, "values": [values.real.tolist(), values.imag.tolist()]}


def quenched(study):
    shape, count, gauge = study.size([6, 6, 6, 12], [2, 2, 2, 6]), study.size(4, 2), {"action": "dbw2", "beta": 0.9}
    apart = study.size(60, 4)
    folder = study.generate("quenched", shape, gauge, trajectories=apart * (count + 1), save_every=apart, steps=25)
    return [read(path, shape) for path in sorted((folder / "configs").iterdir())[1:]]


def jackknife(rows, function=float):
    """[value, error] of a function of the means of independent configurations."""
    others = [function(np.delete(rows, k, 0).mean(0)) for k in range(len(rows))]
    return [function(np.mean(rows, 0)), np.std(others) * (len(rows) - 1) ** 0.5]


def valence(study, family, ls, mass, forms):
    """The pion's and the residual mass, and the cost of one solve to 10⁻⁶ in each of the `forms`."""
    settings, rows, costs = FAMILIES[family][0] | {"mass": mass, "ls": ls}, [], {form: [] for form in forms}
    for links in quenched(study):
        found = pardyn.residual_mass(links, pardyn.DomainWall(**settings), pardyn.CG(1e-6))
        rows.append([found.volume * sum(found.pion), *found.pion])
        source = np.zeros((*links.lattice.shape[::-1], 4, 3))
        source.flat[0] = 1
        for form in forms:
            solve = pardyn.propagator(links, pardyn.DomainWall(**settings, representation=form), pardyn.CG(1e-6))
            before, _ = links.lattice.applications, solve(source)
            costs[form].append(links.lattice.applications - before)
    return {
        "ls": ls,
        "pion": jackknife(rows, lambda mean: meson_mass(mean[1:])),
        "residual_mass": jackknife(np.abs(rows), lambda mean: mean[0] / mean[1:].sum()),
        "applications": {form: jackknife(series) for form, series in costs.items()},
    }


def matched_mass(study):
    """The μ of Wilson's kernel that gives the pion mass of Shamir's, whose μ Möbius shares: mπ² is linear in μ."""
    trials, ls = [MASS / 2, MASS], study.size((16, 9), (4, 3))
    cases = [("Shamir, tanh", ls[0], MASS, FORMS[:1]), *(("Wilson, Zolotarev", ls[1], mass, []) for mass in trials)]
    target, *squares = (found["pion"][0] ** 2 for found in study.map(valence, cases))
    return round(float(np.clip(np.polyval(np.polyfit(squares, trials, 1), target), MASS / 10, 10 * MASS)), 4)


def dynamics(study, ls, constraint):
    shape, gauge = study.size([4, 4, 4, 8], [2, 2, 2, 2]), {"action": "dbw2", "beta": 0.8}
    quarks = {"name": "light", "action": "domain-wall", "mass": 0.02, "ls": ls}
    levels = [{"forces": ["light"], "steps": 4}, {"forces": ["gauge"], "scheme": "omelyan4", "steps": 2}]
    folder = study.generate(f"dynamical-{ls}", shape, gauge, [quarks], level=levels, trajectories=study.size(40, 2))
    light = pardyn.Quarks(pardyn.DomainWall(mass=0.02, ls=ls), "light", accuracy=ACCURACY, constraint=constraint)
    inner = [pardyn.Level([pardyn.GaugeAction(**gauge)], "omelyan4", steps=3)]
    return usable(read(folder / "checkpoint.h5", shape), light, inner, 4, study.size(60, 4))


def main(study):
    figure, (circle, residual, force, work) = panels(2, 2)
    numbers, names = {}, study.size(["Shamir", "overlap"], ["Shamir"])
    for name, found in zip(names, study.map(spectrum, [(name,) for name in names]), strict=True):
        circle.plot(*found["values"], ".", markersize=2, label={"Shamir": "Shamir, Ls = 8"}.get(name, name))
        numbers[f"{name}: largest distance from the circle"] = found["off_circle"]
    exact = (1 + SPECTRUM_MASS + (1 - SPECTRUM_MASS) * np.exp(np.linspace(0, 2j * np.pi, 200))) / 2
    circle.plot(exact.real, exact.imag, "k", linewidth=0.4, label="circle")
    label(circle, "Re λ", "Im λ", aspect="equal", xlim=(0, 1.1))

    quenched(study)
    numbers["matched mass"] = mass = matched_mass(study)
    for family, (settings, lengths) in FAMILIES.items():
        own = (mass, FORMS) if "interval" in settings else (MASS, FORMS[:1])
        numbers[family] = runs = study.map(valence, [(family, ls, *own) for ls in study.size(lengths, [4])])
        x, errors = np.transpose([run["residual_mass"] for run in runs])
        for form in own[1]:
            text = f"Zolotarev, {form}" if "interval" in settings else family
            points(residual, x, [run["applications"][form] for run in runs], ".-", xerr=errors, label=text)
    label(residual, "|residual mass|", "Wilson applications for a solve", xscale="log", yscale="log", ylim=(1e3, 1e6))

    for constraint in ("5d", "4d"):
        lengths = study.size([4, 8, 12], [2])
        numbers[constraint] = runs = study.map(dynamics, [(ls, constraint) for ls in lengths])
        norms = [next(row["l2"] for row in run["forces"] if row["force"] == "light") for run in runs]
        points(force, lengths, norms, "o-", label=f"{constraint.upper()} pseudofermions")
        points(work, lengths, [run["applications"] for run in runs], "o-", label=f"{constraint.upper()} pseudofermions")
    label(force, "Ls", "L₂ norm of the force", ylim=(0, None))
    label(work, "Ls", "applications per accepted trajectory", ylim=(0, None))
    study.finish(numbers, figure)


if __name__ == "__main__":
    main(Study(__file__, __doc__))
