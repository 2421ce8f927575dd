"""The approach of a mean to a Gaussian, with the Edgeworth terms."""

import numpy as np
from scipy import interpolate, stats
from study import Study, label, panels, points

import pardyn

ORDER = 6  # of the cumulants


def uniform(n):
    """The density of the sum of n numbers from [0, 1] is a B-spline."""
    spline = interpolate.BSpline.basis_element(np.arange(n + 1), extrapolate=False)
    return lambda total: np.nan_to_num(spline(total))


# For each distribution: Gauss's nodes and weights, which give its cumulants exactly, and the density of a sum.
nodes, weights = np.polynomial.legendre.leggauss(ORDER)
DISTRIBUTIONS = {
    "uniform": ((nodes + 1) / 2, weights, uniform),
    "exponential": (*np.polynomial.laguerre.laggauss(ORDER), lambda n: stats.gamma(n).pdf),
}
TERMS = {2: "Gaussian", 3: "to 1/√N", 4: "to 1/N", 6: "to 1/N²"}


def exact(name, xi, n):
    """The density of ξ = √N (mean − C₁)."""
    nodes, weights, of_sum = DISTRIBUTIONS[name]
    return np.sqrt(n) * of_sum(n)(n * np.average(nodes, weights=weights) + np.sqrt(n) * xi)


def main(study):
    figure, axes = panels(2, 2)
    random, draws, numbers = np.random.default_rng(1), study.size(20_000, 100), {}
    for (name, (nodes, weights, _)), shape, errors in zip(DISTRIBUTIONS.items(), axes[::2], axes[1::2], strict=True):
        cumulants = pardyn.cumulants(nodes, ORDER, weights)
        xi = np.sqrt(cumulants[1]) * np.linspace(-4, 4, 801)
        for n in range(1, 5):
            shape.plot(xi, exact(name, xi, n), linewidth=1, label=f"N = {n}")
        shape.plot(xi, pardyn.edgeworth(xi, cumulants[:2], 4), "k:", label="Gaussian")
        shape.plot(xi, pardyn.edgeworth(xi, cumulants[:4], 4), "k--", linewidth=1, label="N = 4, to 1/N")
        counts, edges = np.histogram(2 * (getattr(random, name)(size=(draws, 4)).mean(1) - cumulants[0]), xi[::40])
        density = np.transpose([counts, np.sqrt(counts)]) / (draws * (edges[1] - edges[0]))
        points(shape, (edges[1:] + edges[:-1]) / 2, density, ".", color="C3", label="N = 4, sampled")
        label(shape, "ξ = √N (mean − C₁)", "density F(ξ)", title=name, xlim=(xi[0], 1.4 * xi[-1]))

        sizes, slopes = 2 ** np.arange(1, study.size(7, 5)), {}
        for order, text in TERMS.items():
            if order != 3 or abs(cumulants[2]) > 1e-12:
                worst = [np.abs(pardyn.edgeworth(xi, cumulants[:order], n) - exact(name, xi, n)).max() for n in sizes]
                slopes[text] = np.log2(worst[-1] / worst[-2])
                errors.plot(sizes, worst, "o-", markersize=4, label=f"{text}: slope {slopes[text]:.2f}")
        label(errors, "N", "largest error of F", title=name, xscale="log", yscale="log")
        errors.set_xticks(sizes, sizes)
        numbers[name] = {"cumulants": cumulants, "slopes": slopes}
    study.finish(numbers, figure)


if __name__ == "__main__":
    main(Study(__file__, __doc__))
