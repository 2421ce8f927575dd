"""Lattice QCD with dynamical fermions, in Python, on MPI.

The names in `__all__` are the public API, as `docs/python.md` describes it. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pardyn._errors import InputError, PardynError, RunError
from pardyn._version import __version__

if TYPE_CHECKING:
    from pardyn.actions.gauge import GaugeAction
    from pardyn.actions.two_flavour import TwoFlavour
    from pardyn.dirac.wilson import Wilson
    from pardyn.gauge.links import GaugeField
    from pardyn.gauge.traces import link_trace, plaquette, polyakov, rectangle
    from pardyn.hmc.update import HMC, Level, Trajectory
    from pardyn.io.gauge_files import read_links, write_links
    from pardyn.lattice.lattice import Lattice
    from pardyn.markov.autocorrelation import Estimate, estimate
    from pardyn.measure.pion import pion
    from pardyn.run.ensemble import generate
    from pardyn.run.report import report
    from pardyn.solvers.cg import CG

__all__ = [
    "CG", "HMC", "Estimate", "GaugeAction", "GaugeField", "InputError", "Lattice", "Level", "PardynError", "RunError",
    "Trajectory", "TwoFlavour", "Wilson", "__version__", "estimate", "generate", "link_trace", "pion", "plaquette",
    "polyakov", "read_links", "rectangle", "report", "write_links",
]  # fmt: skip

# Imported on first use, so that the command line starts at once.
_MODULES = {
    "actions.gauge": ("GaugeAction",),
    "actions.two_flavour": ("TwoFlavour",),
    "dirac.wilson": ("Wilson",),
    "gauge.links": ("GaugeField",),
    "gauge.traces": ("link_trace", "plaquette", "polyakov", "rectangle"),
    "hmc.update": ("HMC", "Level", "Trajectory"),
    "io.gauge_files": ("read_links", "write_links"),
    "lattice.lattice": ("Lattice",),
    "markov.autocorrelation": ("Estimate", "estimate"),
    "measure.pion": ("pion",),
    "run.ensemble": ("generate",),
    "run.report": ("report",),
    "solvers.cg": ("CG",),
}


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"pardyn.{module}"), name)
    raise AttributeError(f"module 'pardyn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
