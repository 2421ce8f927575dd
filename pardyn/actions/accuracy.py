"""How accurately, and how, a fermion's terms do their linear algebra."""

from dataclasses import dataclass, replace

from pardyn._errors import InputError, plain, require_between, require_count
from pardyn.solvers.auto import Auto
from pardyn.solvers.solver import MAX_ITERATIONS, Solver


@dataclass(frozen=True)
class Accuracy:
    """The `force_` settings affect only the acceptance; the `action_` ones serve heatbaths and accept/reject.

    The tolerances are relative residuals of solves, and the approximations relative errors of rational functions.
    `chronological` is the number of earlier solutions that a force's solve starts from. `solver` is the method, by
    default `Auto`; its own accuracy is replaced by this one.
    """

    force_tolerance: float = 1e-8
    action_tolerance: float = 1e-10
    force_approximation: float = 1e-6
    action_approximation: float = 1e-12
    precision: str = "mixed"
    max_iterations: int = MAX_ITERATIONS
    chronological: int = 0
    solver: Solver | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, plain(value))
        for name in ("force_tolerance", "action_tolerance"):
            require_between(name, getattr(self, name), 0, 1)
        for name in ("force_approximation", "action_approximation"):
            require_between(name, getattr(self, name), 0.99e-14, 0.1)
        require_count("chronological", self.chronological, 0)
        if not isinstance(self.solver, Solver | None):
            raise InputError(f"solver: {self.solver!r} is no solver. Give one such as CG(), or None.")
        self.solvers()

    def _in_dynamics(self) -> "Accuracy":
        """For the terms of one fermion, whose solvers share what they learn with each other and with nothing else."""
        return replace(self, solver=(self.solver or Auto())._apart(in_dynamics=True))

    def solvers(self) -> tuple[Solver, Solver]:
        """New ones, for the force and for the action."""
        force, action = (
            (self.solver or Auto()).to(t, self.precision, self.max_iterations)
            for t in (self.force_tolerance, self.action_tolerance)
        )
        return force, action
