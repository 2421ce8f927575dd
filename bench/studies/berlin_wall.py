"""The Berlin wall: the cost of two Wilson flavours against their mass, for plain HMC, Hasenbusch and square roots."""

import numpy as np
from step_size import ACCURACY, usable
from study import Study, label, measured, meson_mass, panels, points, read

import pardyn

BETA, HEAVIER = 5.3, 0.25  # the second is Hasenbusch's mass less the quarks'
GAUGE = pardyn.Level([pardyn.GaugeAction(BETA)], "omelyan4")
METHODS = ("plain HMC", "Hasenbusch", "square roots")


def shape(study):
    return study.size([6, 6, 6, 12], [2, 2, 2, 6])


def masses(study, kappa):
    """mπ and mπ/mρ, and a thermalised configuration."""
    quarks = {"name": "light", "mass": 0.5 / kappa - 4, "hasenbusch": [0.5 / kappa - 4 + HEAVIER]}
    levels = [{"forces": ["light"], "steps": study.size(8, 3)}, {"forces": ["gauge"], "scheme": "omelyan4"}]
    (cut, length), measure = study.size((70, 160), (0, 12)), {"observables": ["mesons"], "tolerance": 1e-6, "every": 3}
    hmc = {"level": levels, "start": "hot", "thermalisation": cut, "trajectories": length}
    folder = study.generate(f"{kappa}", shape(study), {"beta": BETA}, [quarks], measure, **hmc)
    found = pardyn.load(folder)["measurements"]
    pion, rho = found["mesons.light.g5"], sum(found[f"mesons.light.g{axis}"] for axis in "xyz")
    both, half = np.hstack([pion, rho])[found["trajectory"] > cut], pion.shape[1]
    return {
        "pion": measured(both, lambda mean: meson_mass(mean[:half])),
        "ratio": measured(both, lambda mean: meson_mass(mean[:half]) / meson_mass(mean[half:])),
        "start": str(folder / "checkpoint.h5"),
    }


def cost(study, start, kappa, method):
    fermion, links, length = pardyn.Wilson(kappa=kappa), read(start, shape(study)), study.size(60, 4)
    guess = study.size(0.8 / (0.168 - kappa) ** 0.35, 2)  # of the steps of plain HMC
    if method == "Hasenbusch":
        quarks = pardyn.Quarks(fermion, "light", hasenbusch=[0.5 / kappa - 4 + HEAVIER], accuracy=ACCURACY)
        return usable(links, quarks.select(":0"), [pardyn.Level([quarks.select(":1")]), GAUGE], 0.4 * guess, length)
    quarks = pardyn.Quarks(fermion, "light", pseudofermions=1 if method == "plain HMC" else 2, accuracy=ACCURACY)
    return usable(links, quarks, [GAUGE], guess if method == METHODS[0] else 0.7 * guess, length)


def main(study):
    kappas = study.size([0.1675, 0.1665, 0.165, 0.161, 0.155], [0.15])
    spectra = study.map(masses, [(kappa,) for kappa in kappas])
    bare, (ratios, errors) = 0.5 / np.array(kappas) - 4, np.transpose([found["ratio"] for found in spectra])
    figure, (step, applications, seconds, wall) = panels(2, 2)
    numbers = {"kappa": kappas, "masses": spectra}
    for method in METHODS:
        runs = study.map(cost, [(found["start"], kappa, method) for kappa, found in zip(kappas, spectra, strict=True)])
        for axes, key in ((step, "usable_step"), (applications, "applications"), (seconds, "seconds")):
            points(axes, bare, [run[key] for run in runs], "o-", label=method)
        costs, numbers[method] = np.array([run["applications"] for run in runs]), {"runs": runs}
        drawn = points(wall, ratios, costs, xerr=errors, label=method)
        if len(kappas) > 2:
            line, covariance = np.polyfit(np.log(ratios), np.log(costs[:, 0]), 1, cov=True)
            wall.plot(ratios, np.exp(np.polyval(line, np.log(ratios))), color=drawn[0].get_color(), linewidth=0.6)
            numbers[method]["power"] = [line[0], covariance[0, 0] ** 0.5]
    label(step, "bare mass 1/2κ − 4", "outer step δτ for 80% acceptance", ylim=(0, None))
    label(applications, "bare mass 1/2κ − 4", "applications per accepted trajectory", ylim=(0, None))
    label(seconds, "bare mass 1/2κ − 4", "seconds per accepted trajectory", ylim=(0, None))
    label(wall, "mπ/mρ", "applications per accepted trajectory", xscale="log", yscale="log")
    wall.set_xticks([0.7, 0.8, 0.9, 1], ["0.7", "0.8", "0.9", "1"])
    study.finish(numbers, figure)


if __name__ == "__main__":
    main(Study(__file__, __doc__))
