"""Hybrid Monte Carlo for H = ½⟨P,P⟩ + Σ S."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import exp, fsum, isfinite
from numbers import Integral

from pardyn._errors import InputError, RunError, require_between
from pardyn.actions.term import Term
from pardyn.gauge.links import GaugeField, algebra_space
from pardyn.hmc.integrator import SCHEMES, Drift, Kick, schedule
from pardyn.lattice.field import Field
from pardyn.lattice.noise import Noise


@dataclass(frozen=True)
class Level:
    """One timescale: the `terms` whose forces act on it, in `steps` of `scheme` for each drift of the level above."""

    terms: Sequence[Term]
    scheme: str = "omelyan"
    steps: int = 1

    def __post_init__(self) -> None:
        if self.scheme not in SCHEMES:
            raise InputError(f"scheme: {self.scheme!r} is unknown. Use one of: {', '.join(SCHEMES)}.")
        if not isinstance(self.steps, Integral) or self.steps < 1:
            raise InputError(f"steps: {self.steps!r} is no number of steps. Use a whole number, 1 or more.")


@dataclass(frozen=True)
class Trajectory:
    """What became of one update. It is `forced` if it failed the Metropolis test and was kept as warm-up."""

    accepted: bool
    delta_h: float
    forced: bool
    iterations: int


class HMC:
    """The update with integrator `levels` (outermost first), trajectories of time `length`, and random `seed`."""

    def __init__(self, levels: Sequence[Level], *, length: float = 1.0, seed: int = 1) -> None:
        self.levels, self.length = list(levels), require_between("length", length, 0)
        self.seed = Noise(seed, 0).seed
        self.terms = [term for level in levels for term in level.terms]
        names = [term.name for term in self.terms]
        if not names:
            raise InputError("levels: there is no term of the action. Give at least one.")
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"levels: {name!r} occurs twice. Give each term its own name and one level.")

    def update(self, links: GaugeField, trajectory: int, *, warm_up: bool = False) -> Trajectory:
        """Take `links` one step along the Markov chain. Each number `trajectory` has random numbers of its own.

        `warm_up` keeps a stable trajectory (δH below 1 for each site) even if it fails the Metropolis test. That is
        not exact, but far from equilibrium δH grows with the volume and nothing else would ever be accepted.
        """
        noise, iterations = Noise(self.seed, trajectory), self._iterations()
        momenta = noise.for_("momenta").gaussian(algebra_space(links.lattice), variance=1.0)
        before = [momenta.norm2() / 2, *(term.refresh(links, noise.for_(f"term {term.name}")) for term in self.terms)]
        proposal = links.copy()
        self.integrate(proposal, momenta)
        after = [momenta.norm2() / 2, *(term.value(proposal) for term in self.terms)]
        if not isfinite(sum(after) - sum(before)):
            raise RunError("the energy is NaN or infinite: the molecular dynamics has blown up. Use more steps.")

        # Exact sums and shared random numbers: every rank comes to the same decision.
        delta_h = fsum([*after, *(-energy for energy in before)])
        passed = noise.for_("accept").uniform() < exp(-max(delta_h, 0.0))
        forced = not passed and warm_up and delta_h < links.lattice.volume
        if passed or forced:
            links.assign(proposal)
            links.unitarise()
        return Trajectory(passed or forced, delta_h, forced, self._iterations() - iterations)

    def integrate(self, links: GaugeField, momenta: Field) -> None:
        """Move links and momenta along one trajectory."""
        for move in schedule([(SCHEMES[level.scheme], level.steps) for level in self.levels], self.length):
            if isinstance(move, Drift):
                links.drift(momenta, move.time)
            else:
                self._kick(links, momenta, move)

    def _kick(self, links: GaugeField, momenta: Field, kick: Kick) -> None:
        terms = self.levels[kick.level].terms
        if kick.displacement:
            force = Field.zero(momenta.space)
            for term in terms:
                term.add_force(force, links, 1.0)
            links = links.copy()
            links.drift(force, -kick.displacement)
        for term in terms:
            term.add_force(momenta, links, -kick.time)

    def _iterations(self) -> int:
        return sum(term.iterations for term in self.terms)
