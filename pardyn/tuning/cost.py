"""The tuner's costs, as differences of `Lattice.work`. `docs/tuning.md` says what that counts.

They read no clock, so that `tune` gives the same run file on any ranks.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from pardyn.actions.quarks import Selection
from pardyn.actions.rational import Rational
from pardyn.actions.term import Term
from pardyn.dirac.fermion import Fermion
from pardyn.dirac.wall import Wall
from pardyn.gauge.links import GaugeField
from pardyn.gauge.standing import standing
from pardyn.hmc.update import HMC, draw_momenta
from pardyn.lattice.field import Field
from pardyn.lattice.noise import Noise
from pardyn.tuning.planner import Costs, Smearing

_STEP = 0.05  # of a difference that loose solves can bear
_USUAL_FORCES = 16  # in a trajectory, which a solver's set-up is shared among
_LEAST = 0.1  # for a force that runs no kernel


class Profile(NamedTuple):
    """Of each force, the cost and the stiffness ⟨F′,F′⟩ along the momenta; and the cost of heatbaths and actions.

    The `smearing` and clover term that the forces share are no part of their costs.
    """

    costs: dict[str, float]
    stiffness: dict[str, float]
    fixed: float
    smearing: Smearing


def _heatbath_and_action(term: Term, links: GaugeField, noise: Noise) -> float:
    for spectrum in term.spectra if isinstance(term, Rational) else ():
        if spectrum.range is None:  # a run measures it only once
            spectrum.current(spectrum.fermion.on(links))
    work_of = links.lattice.work_of
    return work_of(partial(term.refresh, links, noise.for_(term.name))) + work_of(partial(term.value, links))


def local_costs(terms: Sequence[Term], links: GaugeField, seed: int, walls: Mapping[Wall, bool] | None = None) -> Costs:
    """Of a trajectory without fermions, but for the index of any `walls` and the search for those that refract."""
    work_of, noise = links.lattice.work_of, Noise(seed, 0)
    momenta, moving = draw_momenta(links, noise), links.copy()
    fixed = work_of(partial(draw_momenta, links, noise)) + 2 * work_of(links.copy) + work_of(moving.unitarise)
    fixed += sum(_heatbath_and_action(term, links, noise) for term in terms)
    forces = {term.name: max(work_of(partial(term.add_force, momenta, links, 0.0)), _LEAST) for term in terms}
    drift = work_of(partial(moving.drift, momenta, 0.0))
    for wall, refracts in (walls or {}).items():
        fixed += work_of(partial(wall.index, links))
        if refracts:
            (path := wall.along(links, momenta)).at(0.0)
            drift += work_of(partial(path.at, _STEP))
    return Costs(forces, drift, fixed)


def with_fermions(local: Costs, profiles: Sequence[Profile]) -> Costs:
    forces = {name: cost for profile in profiles for name, cost in profile.costs.items()}
    smearings = {name: profile.smearing for profile in profiles for name in profile.costs}
    fixed = local.fixed + sum(profile.fixed for profile in profiles)
    return Costs({**local.forces, **forces}, local.drift, fixed, smearings)


def _without_forms(fermion: Fermion, force: Field, links: GaugeField) -> None:
    """To the operator and back, with no force in between."""
    with fermion.smearing.pulled_back(force, links) as smeared_force:
        fermion.on(links).add_normal_derivative(smeared_force, [])


def _shared(task: Callable[[], object], force: Field, links: GaugeField) -> float:
    """The part of its work that is not done again while the links stand: smearing, and a clover term's leaves."""

    def repeated(times: int) -> None:
        with standing(links, force):
            for _ in range(times):
                task()

    once, twice = (links.lattice.work_of(partial(repeated, times)) for times in (1, 2))
    return max(2 * once - twice, 0.0)


def _add_forces(group: Selection, force: Field, links: GaugeField, weight: float) -> None:
    with standing(links, force):
        for part in group.parts:
            part.add_force(force, links, weight)


def profile(groups: Mapping[str, Selection], snapshots: Sequence[GaugeField], seed: int) -> Profile:
    """For the forces of one fermion, as means over some gauge fields."""
    (quarks,), share = {group.quarks for group in groups.values()}, 1 / len(snapshots)
    costs, stiffness, fixed = dict.fromkeys(groups, 0.0), dict.fromkeys(groups, 0.0), 0.0
    for number, links in enumerate(snapshots):
        noise, work_of = Noise(seed, number), links.lattice.work_of
        for term in quarks.terms:
            term._begin(_USUAL_FORCES)
        with standing(links):
            fixed += share * sum(_heatbath_and_action(term, links, noise) for term in quarks.terms)
        momenta, link_map = draw_momenta(links, noise), quarks.fermion.smearing
        unused = Field.zero(momenta.space)
        smearing = _shared(partial(_without_forms, quarks.fermion, unused, links), unused, links)
        # Once in a trajectory, each term is pulled back on its own, for its norms.
        fixed += share * len(quarks.terms) * (smearing - _shared(partial(quarks.fermion.on, links), unused, links))
        ahead, behind = links.moved(momenta, _STEP), links.moved(momenta, -_STEP)
        slopes = {name: Field.zero(momenta.space) for name in groups}
        # All forces on some links, and then on the next, as a solver that follows the links sees them in a trajectory.
        first, later = (
            {name: work_of(partial(_add_forces, group, slopes[name], moved, weight)) for name, group in groups.items()}
            for moved, weight in ((ahead, 0.5 / _STEP), (behind, -0.5 / _STEP))
        )
        for name, slope in slopes.items():
            costs[name] += share * (later[name] - smearing)
            fixed += share * (first[name] - later[name])  # once, each pole is taken on its own, for its norms
            stiffness[name] += share * slope.norm2()
    return Profile(costs, stiffness, fixed, (link_map, smearing))


def of_trajectory(hmc: HMC, links: GaugeField, number: int) -> float:
    """Of a real one, for forces whose cost depends on the ones before them. The links stay as they are."""
    for spectrum in hmc.spectra:
        spectrum.current(spectrum.fermion.on(links))
    return links.lattice.work_of(partial(hmc.update, links.copy(), number))
