"""2+1 domain-wall flavours with the DBW2 action at β = 0.72, Ls = 8 and masses 0.04: the plaquette against volume."""

import numpy as np
from study import Study, averages, label, panels, points, read

import pardyn

PAPER = (0.60779, 0.00001)  # on 16³×32
GAUGE = {"action": "dbw2", "beta": 0.72}
QUARKS = [
    {"name": name, "action": "domain-wall", "flavours": flavours, "mass": 0.04, "ls": 8, "m5": 1.8}
    for name, flavours in (("light", 2), ("strange", 1))
]
ACCURACY = {"force_tolerance": 1e-4, "action_tolerance": 1e-8, "action_approximation": 1e-9}


def chain(study, extent, seed, steps, thermalisation, trajectories, start="cold"):
    levels = [{"forces": ["light", "strange"], "steps": steps}, {"forces": ["gauge"], "scheme": "omelyan4", "steps": 2}]
    hmc = {"seed": seed, "start": start, "thermalisation": thermalisation, "trajectories": trajectories}
    folder = study.generate(f"{extent}-{seed}", [extent] * 4, GAUGE, QUARKS, level=levels, **hmc, **ACCURACY)
    return averages(folder) | {"extent": extent, "history": pardyn.load(folder)["history"]["plaquette"].tolist()}


def doubled_chain(study, extent, seed, *lengths):
    """It starts from sixteen copies of a small lattice, which costs less than thermalising a large one."""
    half, start = extent // 2, study.folder / f"start-{seed}.h5"
    chain(study, half, seed + 100, 4, 20, 40)
    small = read(study.folder / f"{half}-{seed + 100}" / "checkpoint.h5", [half] * 4).local_array()
    lattice = pardyn.Lattice([extent] * 4, threads=1)
    pardyn.write_links(start, pardyn.GaugeField.from_array(lattice, np.tile(small, (2, 2, 2, 2, 1, 1, 1))))
    return chain(study, extent, seed, *lengths, start=str(start))


def main(study):
    large = study.map(doubled_chain, study.size([(8, 1, 6, 20, 72)], []))
    small = study.map(chain, study.size([(4, 4, 4, 50, 300)], [(2, 3, 3, 0, 16)]))
    figure, (histories, volumes) = panels(1, 2)
    numbers = {}
    for extent in sorted({found["extent"] for found in large + small}):
        chains = [found for found in large + small if found["extent"] == extent]
        means, errors = np.transpose([found["plaquette"] for found in chains])
        numbers[extent] = {"plaquette": [means.mean(), np.linalg.norm(errors) / len(chains)], "chains": chains}
    for number, found in enumerate(numbers[max(numbers)]["chains"], 1):
        histories.plot(range(1, len(found["history"]) + 1), found["history"], linewidth=0.8, label=f"chain {number}")
    histories.axvspan(0, len(found["history"]) - found["trajectories"], color="0.93", zorder=0)
    histories.axhline(PAPER[0], color="k", linewidth=1, label="paper, 16³×32")
    label(histories, "trajectory", f"plaquette on {max(numbers)}⁴")
    points(volumes, list(numbers), [found["plaquette"] for found in numbers.values()], label="pardyn, L⁴")
    points(volumes, [16], [PAPER], "ks", label="paper, 16³×32")
    volumes.axhline(PAPER[0], color="k", linewidth=0.5)
    label(volumes, "extent L", "plaquette")
    study.finish(numbers, figure)


if __name__ == "__main__":
    main(Study(__file__, __doc__))
