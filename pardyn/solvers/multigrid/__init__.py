"""Adaptive aggregation multigrid. `docs/multigrid.md` has the method."""

from pardyn.solvers.multigrid.method import Multigrid

__all__ = ["Multigrid"]
