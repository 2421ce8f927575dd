"""The Liapunov exponent against the leapfrog's step size on 4⁴: pure gauge, heavy and light Wilson quarks."""

import numpy as np
from study import Study, label, panels, points, read

import pardyn

# β, κ, and the steps
THEORIES = {
    "pure gauge": (5.4, None, [0.05, 0.1, 0.2, 0.3, 0.4, 0.45, 0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8]),
    "heavy quarks": (5.1, 0.15, [0.05, 0.1, 0.2, 0.3, 0.4, 0.45, 0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8]),
    "light quarks": (4.5, 0.195, [0.01, 0.02, 0.04, 0.06, 0.08, 0.1, 0.12, 0.14, 0.16, 0.2]),
}


def exponents(study, name):
    """[ν, δH] for each step, on each of some configurations that are far apart."""
    (beta, kappa, steps), shape = THEORIES[name], study.size([4, 4, 4, 4], [2, 2, 2, 2])
    apart, count = study.size((50, 8), (2, 2))
    fermions = [{"kappa": kappa, "hasenbusch_kappa": [kappa - 0.02]}] if kappa else []
    folder = study.generate(name, shape, {"beta": beta}, fermions, trajectories=apart * (count + 1), save_every=apart)

    forces, accuracy = [pardyn.GaugeAction(beta)], pardyn.Accuracy(force_tolerance=1e-12)
    forces += [pardyn.Quarks(pardyn.Wilson(kappa=kappa), "quarks", accuracy=accuracy)] if kappa else []
    found = []
    for seed, path in enumerate(sorted((folder / "configs").iterdir())[1:], 2):
        links, hmc = read(path, shape), pardyn.HMC([pardyn.Level(forces, "leapfrog")], seed=seed)
        found.append([pardyn.liapunov(hmc, links, step, study.size(6.0, 0.05)) for step in steps])
    return found


def main(study):
    figure, axes = panels(2, 3)
    numbers = {}
    for k, (name, found) in enumerate(zip(THEORIES, study.map(exponents, [(name,) for name in THEORIES]), strict=True)):
        (beta, kappa, steps), (nu, delta_h) = THEORIES[name], np.moveaxis(found, -1, 0)
        spread = np.transpose([nu.mean(0), nu.std(0, ddof=1)])
        points(axes[k], steps, spread)
        title = f"{name}, β = {beta}" + (f", κ = {kappa}" if kappa else "")
        label(axes[k], "step δτ", "Liapunov exponent ν", title=title, xlim=(0, None), ylim=(0, None))
        axes[3 + k].plot(steps, np.abs(delta_h).T, ".", color="C0")
        label(axes[3 + k], "step δτ", "|δH| on each configuration", xlim=axes[k].get_xlim(), yscale="log")
        axes[k].locator_params(axis="x", nbins=5)
        axes[3 + k].locator_params(axis="x", nbins=5)
        numbers[name] = {"steps": steps, "exponent": spread.tolist(), "delta_h": np.median(delta_h, 0).tolist()}
    study.finish(numbers, figure)


if __name__ == "__main__":
    main(Study(__file__, __doc__))
