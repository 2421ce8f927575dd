"""Error curves: polynomial against rational for 1/√x, and tanh against Zolotarev for sgn x."""

import numpy as np
from study import Study, label, panels

import pardyn

LOW, EPSILON = 0.003, 0.01


def polynomial(degree):
    return pardyn.minimax(lambda x: x**-0.5, LOW, 1, degree=degree, relative=True)


def polynomial_error(study, degree):
    return polynomial(degree).error


def inverse_root(study, curves, decay):
    x, fit = np.geomspace(LOW, 1, 4000), pardyn.approximate_power(-0.5, LOW, 1, degree=3)
    for degree in study.size((24, 48), (8,)):
        curves.plot(x, polynomial(degree)(x) * np.sqrt(x) - 1, linewidth=0.8, label=f"polynomial, degree {degree}")
    curves.plot(x, fit(x) * np.sqrt(x) - 1, "k", label="rational, degree (3, 3)")
    label(curves, "x", "relative error of 1/√x", xscale="log")

    degrees, poles = (
        study.size((1, 2, 4, 6, 8, 12, 16, 24, 32, 40, 48, 49, 50, 51, 64), (1, 6)),
        range(1, study.size(9, 4)),
    )
    polynomials = study.map(polynomial_error, [(degree,) for degree in degrees])
    rationals = [pardyn.approximate_power(-0.5, LOW, 1, degree=degree).error for degree in poles]
    decay.plot(np.add(degrees, 1), polynomials, "o-", label="polynomial")
    decay.plot([2 * degree + 1 for degree in poles], rationals, "ks-", label="rational")
    label(decay, "coefficients", "largest relative error", yscale="log")
    errors = {"polynomial": dict(zip(degrees, polynomials, strict=True)), "rational": dict(enumerate(rationals, 1))}
    return {"constant": fit.constant, "residues": fit.residues, "shifts": fit.shifts, "errors": errors}


def sign(curves, decay):
    x, degrees, errors = np.geomspace(EPSILON / 2, 2, 4000), range(2, 25, 2), {}
    kinds = {"tanh": ("tanh", 1), "tanh, best scale": ("tanh", EPSILON**0.5), "Zolotarev": ("zolotarev", None)}
    for name, (kind, root) in kinds.items():
        fits = {n: pardyn.approximate_sign(kind, EPSILON, 1, degree=n, root=root) for n in degrees}
        errors[name] = {n: fit.error for n, fit in fits.items()}
        curves.plot(x, np.abs(fits[8](x) - 1), linewidth=1, label=f"{name}, n = 8")
        decay.plot(degrees, errors[name].values(), "o", label=name)
    curves.axvspan(EPSILON, 1, color="0.93", zorder=0)
    label(curves, "x", "|R(x) − sgn x|", xscale="log", yscale="log", ylim=(1e-8, 2))
    n = np.array(degrees)
    decay.plot(n, np.exp(n / np.log(EPSILON)), "k:", label="exp(n/ln ε)")
    decay.plot(n, 4 * np.exp(-(np.pi**2) * n / (2 * np.log(4 / EPSILON))), "k", lw=1, label="4 exp(−π²n/(2 ln(4/ε)))")
    label(decay, "degree n", "largest error for ε ≤ |x| ≤ 1", yscale="log")
    return errors


def main(study):
    figure, axes = panels(2, 2)
    study.finish({"inverse_root": inverse_root(study, *axes[:2]), "sign": sign(*axes[2:])}, figure)


if __name__ == "__main__":
    main(Study(__file__, __doc__))
