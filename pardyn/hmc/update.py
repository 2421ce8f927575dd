"""Generalised hybrid Monte Carlo for H = ½⟨P,P⟩ + Σ S."""

from collections.abc import Sequence
from math import cos, exp, fsum, isfinite, pi, sin
from typing import Any

from pardyn._errors import InputError, RunError, require_between
from pardyn.actions.rational import Rational
from pardyn.gauge.links import GaugeField, algebra_space
from pardyn.hmc.integrator import SCHEMES, Drift, Kick, schedule
from pardyn.hmc.levels import Level, terms_of
from pardyn.hmc.trajectory import Ledger, Trajectory
from pardyn.lattice.field import Field
from pardyn.lattice.noise import Noise

FULL_REFRESH = pi / 2
ACCEPTANCE = {
    "metropolis": lambda delta_h: exp(-max(delta_h, 0.0)),
    "barker": lambda delta_h: 1 / (1 + exp(min(delta_h, 700.0))),
}


def draw_momenta(links: GaugeField, noise: Noise) -> Field:
    return noise.for_("momenta").gaussian(algebra_space(links.lattice), variance=1.0)


class HMC:
    """The update with integrator `levels` (outermost first), trajectories of time `length`, and random `seed`.

    Each length is drawn uniformly within length · (1 ± `length_jitter`). A `refresh_angle` θ below π/2 keeps part of
    the momenta: P ← P cos θ + ξ sin θ. `acceptance` is "metropolis", min(1, e^(−δH)), or "barker", 1/(1 + e^δH).
    """

    def __init__(
        self,
        levels: Sequence[Level],
        *,
        length: float = 1.0,
        seed: int = 1,
        length_jitter: float = 0.0,
        refresh_angle: float = FULL_REFRESH,
        acceptance: str = "metropolis",
    ) -> None:
        if acceptance not in ACCEPTANCE:
            raise InputError(f"acceptance: {acceptance!r} is unknown. Use one of: {', '.join(ACCEPTANCE)}.")
        self.levels, self.terms = list(levels), terms_of(levels)
        self.length, self.seed, self.acceptance = require_between("length", length, 0), Noise(seed, 0).seed, acceptance
        self.length_jitter = length_jitter and require_between("length_jitter", length_jitter, 0, 1)
        self.refresh_angle = min(require_between("refresh_angle", refresh_angle, 0, 1.6), FULL_REFRESH)
        self.keeps_momenta = self.refresh_angle < FULL_REFRESH
        self.spectra = list(dict.fromkeys(s for term in self.terms if isinstance(term, Rational) for s in term.spectra))
        self.momenta: Field | None = None  # carried between trajectories, under partial refresh only
        self._parts = [level.parts() for level in levels]

    def update(
        self, links: GaugeField, trajectory: int, *, thermalising: bool = False, warm_up: bool = False
    ) -> Trajectory:
        """Take `links` one step along the Markov chain. Each number `trajectory` has random numbers of its own.

        Both options are for the way to equilibrium, and are not exact. `thermalising` lets the spectral ranges follow
        the links. `warm_up` does too, and keeps a stable trajectory (δH below 1 for each site) even if it fails the
        test: far from equilibrium δH grows with the volume, and nothing else would ever be accepted.
        """
        noise, ledger = Noise(self.seed, trajectory), Ledger(self.terms)
        start = self._refreshed_momenta(links, noise)
        before = [start.norm2() / 2, *self._heatbaths(links, noise, thermalising or warm_up, ledger)]
        proposal, momenta = links.copy(), start.copy() if self.keeps_momenta else start
        length = self.length * (1 + self.length_jitter * (2 * noise.for_("length").uniform() - 1))
        self.integrate(proposal, momenta, length, ledger)
        after = [momenta.norm2() / 2, *(ledger.charge(term, term.value, proposal) for term in self.terms)]
        if not isfinite(sum(after) - sum(before)):
            raise RunError("the energy is NaN or infinite: the molecular dynamics has blown up. Use more steps.")

        # Exact sums and shared random numbers: every rank comes to the same decision.
        delta_h = fsum([*after, *(-energy for energy in before)])
        passed = noise.for_("accept").uniform() < ACCEPTANCE[self.acceptance](delta_h)
        forced = not passed and warm_up and delta_h < links.lattice.volume
        if passed or forced:
            links.assign(proposal)
            links.unitarise()
        if self.keeps_momenta:
            if not (passed or forced):
                momenta.assign(start, -1.0)  # the flip, without which partial refresh samples the wrong distribution
            self.momenta = momenta
        rows = ledger.rows(), self._spectra_rows(), ledger.costs()
        return Trajectory(passed or forced, delta_h, forced, ledger.iterations, *rows)

    def _refreshed_momenta(self, links: GaugeField, noise: Noise) -> Field:
        momenta = draw_momenta(links, noise)
        if self.momenta and self.keeps_momenta:
            momenta.assign(momenta, sin(self.refresh_angle))
            momenta.add(self.momenta, cos(self.refresh_angle))
        return momenta

    def _heatbaths(self, links: GaugeField, noise: Noise, adapting: bool, ledger: Ledger) -> list[float]:
        """Each term's S. The ranges may then adapt to the eigenvalues that turned up, before any force is taken."""
        for spectrum in self.spectra:
            spectrum.begin()
        actions = [ledger.charge(term, term.refresh, links, noise.for_(f"term {term.name}")) for term in self.terms]
        if adapting:
            for spectrum in self.spectra:
                spectrum.adapt()
        return actions

    def _spectra_rows(self) -> list[dict[str, Any]]:
        columns = ("operator", "lowest", "highest", "low", "high")
        return [
            dict(zip(columns, (s.name, *s.seen, *s.range), strict=True)) for s in self.spectra if s.seen and s.range
        ]

    def integrate(
        self, links: GaugeField, momenta: Field, length: float | None = None, ledger: Ledger | None = None
    ) -> None:
        """Move links and momenta along one trajectory."""
        ledger = ledger or Ledger(self.terms)
        for move in schedule([(SCHEMES[level.scheme], level.steps) for level in self.levels], length or self.length):
            if isinstance(move, Drift):
                links.drift(momenta, move.time)
            else:
                self._kick(links, momenta, move, ledger)

    def _kick(self, links: GaugeField, momenta: Field, kick: Kick, ledger: Ledger) -> None:
        parts = self._parts[kick.level]
        if kick.displacement:
            force = Field.zero(momenta.space)
            for part in parts:
                ledger.add_force(part, force, links, 1.0)
            links = links.copy()
            links.drift(force, -kick.displacement)
        for part in parts:
            ledger.add_force(part, momenta, links, -kick.time)
