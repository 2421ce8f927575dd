"""What mixed precision and the chronological guess save, and what they cost in reversibility.

Two Wilson flavours on 4⁴ at β = 5.6 and κ = 0.15. A trajectory of length 1 and 20 Omelyan steps is integrated there
and back; the error is the root mean square change of the links' entries.
"""

import pardyn
from pardyn.hmc.diagnostics import reversal
from pardyn.lattice.noise import Noise


def update(steps, **accuracy):
    quarks = pardyn.Quarks(pardyn.Wilson(kappa=0.15), "light", accuracy=pardyn.Accuracy(**accuracy))
    return pardyn.HMC([pardyn.Level([quarks], "omelyan", steps), pardyn.Level([pardyn.GaugeAction(5.6)], "omelyan4")])


start, hmc = pardyn.GaugeField.cold(pardyn.Lattice((4, 4, 4, 4), threads=1)), update(5)
for trajectory in range(50):
    hmc.update(start, trajectory, warm_up=True)

print("| force_tolerance | precision | chronological | iterations | error |\n|---|---|---|---|---|")
for tolerance in (1e-6, 1e-8, 1e-10):
    for precision, depth in (("double", 0), ("mixed", 0), ("mixed", 5)):
        hmc = update(20, force_tolerance=tolerance, precision=precision, chronological=depth)
        error = reversal(hmc, start, Noise(1, 1)).links
        print(f"| {tolerance:g} | {precision} | {depth} | {hmc.terms[0].force_solver.iterations // 2} | {error:.0e} |")
