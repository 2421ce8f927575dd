"""Lattice QCD with dynamical fermions, in Python, on MPI.

The names in `__all__` are the public API, as `docs/python.md` describes it. So are those in the `__all__` of the
namespaces `fields`, `operators`, `smearing` and `sources`. Every other submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pardyn._errors import InputError, PardynError, RunError
from pardyn._version import __version__

if TYPE_CHECKING:
    from pardyn import fields, operators, smearing, sources
    from pardyn._api import *  # noqa: F403

__all__ = [
    "CG", "HMC", "Accuracy", "Algebra", "Auto", "Autocorrelation", "BernsteinPolynomial", "BiCGStab", "Brackets",
    "ChebyshevSeries", "Deflated", "Divergence", "DomainWall", "Estimate", "FiniteChain", "Fit", "Flow", "GaugeAction",
    "GaugeField", "Heatbath", "Hisq", "InputError", "Key", "Lattice", "Level", "Lie", "Minimax", "Multigrid",
    "OneLoopSymanzik", "Overlap", "PardynError", "PartialFractions", "PipelinedCG", "Quarks", "RAlgorithm",
    "ResidualMass", "RunError", "Samples", "Scheme", "Shadow", "SignApproximation", "Smeared", "Solver", "Staggered",
    "Term", "Trajectory", "Weight", "Wilson", "ZeroModes", "__version__", "approximate_power", "approximate_sign",
    "autocorrelation", "bch", "bernstein", "chebyshev", "condensate", "coupling_from_the_past", "cumulants",
    "determinant_sign", "diagnose", "edgeworth", "effective_mass", "estimate", "fermion", "fields", "fit_correlator",
    "fix_gauge", "flow", "force_error", "gauge_action", "generate", "ginsparg_wilson_defect", "hadrons",
    "hybrid_monte_carlo", "import_run", "ising", "kernel", "liapunov", "link_trace", "load", "low_spectrum", "mesons",
    "metropolis", "minimax", "observable", "operators", "overlap_index", "pion", "pions", "plaquette",
    "plaquette_by_time", "poisson_brackets", "polyakov", "propagator", "read_links", "rectangle", "report",
    "residual_mass", "reweighting", "scan", "scan_report", "shadow", "smearing", "solver", "sources", "term", "tune",
    "wilson_line", "wilson_loops", "write_links", "zero_modes",
]  # fmt: skip
_NAMESPACES = ("fields", "operators", "smearing", "sources")


def __getattr__(name: str) -> object:
    """The API is imported on first use, so that the command line starts at once."""
    if name not in __all__:
        raise AttributeError(f"module 'pardyn' has no attribute {name!r}")
    if name in _NAMESPACES:
        return import_module(f"pardyn.{name}")
    return getattr(import_module("pardyn._api"), name)


def __dir__() -> list[str]:
    return __all__
