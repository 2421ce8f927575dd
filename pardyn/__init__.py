"""Lattice QCD with dynamical fermions, in Python, on MPI.

The names in `__all__` are the public API, as `docs/python.md` describes it. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pardyn._errors import InputError, PardynError, RunError
from pardyn._version import __version__

if TYPE_CHECKING:
    from pardyn._api import *  # noqa: F403

__all__ = [
    "CG", "HMC", "Accuracy", "Algebra", "Autocorrelation", "BernsteinPolynomial", "Brackets", "ChebyshevSeries",
    "Divergence", "DomainWall", "Estimate", "FiniteChain", "Flow", "GaugeAction", "GaugeField", "InputError", "Lattice",
    "Level", "Lie", "Minimax", "Overlap", "PardynError", "PartialFractions", "Quarks", "RAlgorithm", "ResidualMass",
    "RunError", "Samples", "Scheme", "Shadow", "SignApproximation", "Staggered", "Term", "Trajectory", "Wilson",
    "__version__", "approximate_power", "approximate_sign", "autocorrelation", "bch", "bernstein", "chebyshev",
    "condensate", "coupling_from_the_past", "cumulants", "diagnose", "edgeworth", "effective_mass", "estimate", "flow",
    "force_error", "generate", "ginsparg_wilson_defect", "hybrid_monte_carlo", "ising", "kernel", "liapunov",
    "link_trace", "load", "low_spectrum", "mesons", "metropolis", "minimax", "pion", "pions", "plaquette",
    "poisson_brackets", "polyakov", "propagator", "read_links", "rectangle", "report", "residual_mass", "shadow",
    "tune", "wilson_line", "write_links",
]  # fmt: skip


def __getattr__(name: str) -> object:
    """The API is imported on first use, so that the command line starts at once."""
    if name not in __all__:
        raise AttributeError(f"module 'pardyn' has no attribute {name!r}")
    return getattr(import_module("pardyn._api"), name)


def __dir__() -> list[str]:
    return __all__
