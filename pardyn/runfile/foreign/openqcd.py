"""The meaning of the input files of openQCD's programs qcd1, qcd2, ym1 and ym2, from version 1.0 to 2.4."""

import re
from collections.abc import Sequence
from math import acos, exp, pi

from pardyn._errors import InputError
from pardyn.runfile.foreign.blocks import Block, Entry, left_out
from pardyn.runfile.foreign.determinants import Action, Operator, Poles, rounded
from pardyn.runfile.foreign.draft import Draft, Level, positive, sign_of
from pardyn.runfile.foreign.openqcd_input import Sections

_STAND_IN = [8, 8, 8, 8]
_SCHEMES = {"LPFR": "leapfrog", "OMF2": "omelyan", "OMF4": "omelyan4"}
_ACTIONS = ("ACG", "ACF_TM1", "ACF_TM1_EO", "ACF_TM1_EO_SDET", "ACF_TM2", "ACF_TM2_EO", "ACF_RAT", "ACF_RAT_SDET")
_OLD_KAPPAS = ("kappa_u", "kappa_s", "kappa_c")  # before version 1.4
_OPEN, _PERIODIC = 0, 3
_LACKING = {1: "Schrödinger-functional", 2: "open-Schrödinger-functional"}
_OTHER_PHYSICS = re.compile(r"anisotrop|smearing|u\(1\)|su\(3\)|flavour")  # sections of codes derived from openQCD
_REASONS = {
    r"^(\[sap|\[deflation|\[solver|(solver|nmx|istop|nkv|isolv|nmr|ncy|ncr|dndfl)$)": "Solvers, as pardyn has its own",
    "^range$": "Rational functions, which pardyn chooses so finely that they need no reweighting",
    "director|configuration|run name|log$": "Files and logs, as a run keeps all in the folder that --out names",
    "^level$": "The random numbers, so that the chain is another one",
    "^integrator$": "The flow's integrator, as pardyn's is of third order",
}


def translate(text: str, shape: Sequence[int] | None) -> Draft:
    sections = Sections(text)
    draft = Draft("openQCD", "Give each quark one action that ends in _SDET", twist_regulates=True)
    for block in sections:
        if _OTHER_PHYSICS.search(block.title):
            raise block.error("states physics that openQCD itself does not have, and that pardyn cannot import")
    if not (update := sections.get("HMC parameters", "SMD parameters", "Trajectory length")):
        if sections.get("lattice") and sections.get("gauge"):
            raise InputError("is a run file of pardyn already. Give it to `pardyn run`.")
        raise InputError(
            "states no simulation, as it has no [HMC parameters], [SMD parameters] or [Trajectory length]. "
            "Give the input of openQCD's qcd1, qcd2, ym1 or ym2."
        )
    couplings = sections["Lattice parameters"]
    draft.lattice["shape"] = list(shape or _STAND_IN)
    if not shape:
        draft.comments["shape"] = "a stand-in: put the lattice here"
        draft.notes.append(
            "The lattice is a STAND-IN, as openQCD's is compiled in and not in its input. Give --shape N1,N2,N3,N0, "
            "with time last, or change lattice.shape."
        )
    draft.set_gauge(float(couplings["beta"].number()), (1 - couplings["c0"].number()) / 8)
    _schedule(draft, sections, update)
    if sections.get("MD integrator") and not update.get("actions"):
        draft.levels.append(_level(sections["MD integrator"]))
    else:
        _actions(draft, sections, update)
    _boundaries(draft, sections)
    _flow(draft, sections)
    draft.left_out += left_out(sections, _REASONS)
    return draft


def _boundaries(draft: Draft, sections: Sections) -> None:
    block = sections["Lattice parameters"]
    if block.get("cg") and not sections.get("Boundary conditions"):  # before version 1.4
        if values := sections.get("Boundary values"):
            raise values.error(f"belongs to {_LACKING[1]} boundaries, and pardyn has only open and periodic ones")
    elif (kind := (block := sections["Boundary conditions"])["type"].count()) not in (_OPEN, _PERIODIC):
        meaning = f"{_LACKING[kind]} boundaries" if kind in _LACKING else "nothing in openQCD"
        raise block["type"].error(f"{kind} means {meaning}, and pardyn has only open (0) and periodic (3) ones")
    if draft.actions and (theta := block.get("theta")):
        draft.set_boundary([*(sign_of(angle, pi) for angle in theta.split(3)), -1])
    if block.count("type", _OPEN) == _OPEN:
        draft.lattice["time_boundary"] = "open"
        if (cg := float(block["cg"].number())) != 1:
            draft.gauge["cg"] = cg
        if draft.actions and (cf := float(block["cf"].number())) != 1:
            draft.quarks["cf"] = cf


def _schedule(draft: Draft, sections: Sections, update: Block) -> None:
    if counts := sections.get("MD trajectories", "Update cycles"):
        keys = ("ntr", "dtr_cnfg", "dtr_ms") if "trajectories" in counts.title else ("ntot", "dncnfg", "dnms")
        draft.set_counts(counts[keys[0]].count(), counts.count("nth", 0), counts[keys[1]].count())
        draft.measure["every"] = counts.count(keys[2], 0) or counts[keys[1]].count()
    if generator := sections.get("Random number generator"):
        draft.hmc["seed"] = generator["seed"].count()
    draft.hmc["start"] = "hot"
    draft.comments["start"] = "or the configuration that openQCD's option -c would name"
    if "smd" not in update.title:
        draft.hmc["length"] = positive(update["tau"])
        return
    length = positive(update["eps"])
    draft.hmc |= {"length": length, "refresh_angle": rounded(acos(exp(-positive(update["gamma"]) * length)))}
    draft.comments["refresh_angle"] = "its cosine is exp(-gamma eps)"
    draft.notes.append(
        "SMD becomes generalised HMC with the same friction, which draws the pseudofermions anew for each cycle."
    )
    if not update.count("iacc", 1):
        draft.notes.append("Each cycle ends with accept/reject, so the step-size errors of iacc = 0 are gone.")


def _level(block: Block) -> Level:
    keys: dict[str, object] = {"scheme": _SCHEMES[block["integrator"].choice(_SCHEMES)]}
    if keys["scheme"] == "omelyan":
        keys["lambda"] = float(block["lambda"].number())
    block.skip("lambda")
    return Level(keys | {"steps": block["nstep"].count(1)}, f"openQCD's {block.title}")


def _levels(draft: Draft, sections: Sections, update: Block) -> dict[int, int]:
    """The level of each action, whose force has the same number."""
    wanted, found = [entry.count() for entry in update["actions"].split()], dict[int, int]()
    if len(set(wanted)) < len(wanted):
        raise update["actions"].error("names an action twice. Name each once")
    for level in range(update["nlv"].count(1)):
        draft.levels.append(_level(block := sections[f"Level {level}"]))
        for entry in block["forces"].split():
            if entry.count() in found or entry.count() not in wanted:
                raise entry.error(f"{entry.count()} is listed twice, or is not among the actions. Remove it")
            found[entry.count()] = level
    if missing := [number for number in wanted if number not in found]:
        raise update["actions"].error(f"the force of action {missing[0]} is on no level. Add it to one")
    return dict(sorted(found.items()))


def _actions(draft: Draft, sections: Sections, update: Block) -> None:
    gauge, solvers = list[int](), {"force_tolerance": list[Entry](), "action_tolerance": list[Entry]()}
    update.skip("npf")
    for number, level in _levels(draft, sections, update).items():
        block, force = sections[f"Action {number}"], sections.get(f"Force {number}")
        if (kind := block["action"].choice(_ACTIONS)) == "ACG":
            gauge.append(level)
        else:
            draft.actions.append(_action(sections, update, block, kind, level))
        for owner, own in zip((force, block), solvers.values(), strict=True):
            if owner:
                owner.skip("force", "ipf")
                own += entry.split() if (entry := owner.get("isp")) else []
    if len(gauge) != 1:
        raise update["actions"].error(f"has the gauge action ACG {len(gauge)} times. pardyn needs it once")
    draft.gauge_level = gauge[0]
    for key, own in solvers.items():
        residuals = [positive(one["res"]) for entry in own if (one := sections.get(f"Solver {entry.count()}"))]
        draft.set_tolerance(key, residuals, "the least res of these solvers")


def _item(values: Entry, index: Entry) -> Entry:
    if index.count() >= len(items := values.split()):
        raise index.error(f"asks for {values.key} number {index.count()}, but they count from 0 to {len(items) - 1}")
    return items[index.count()]


def _kappa(couplings: Block, index: Entry) -> Entry:
    if couplings.get("kappa") or not couplings.get(_OLD_KAPPAS[0]) or index.count() >= len(_OLD_KAPPAS):
        return _item(couplings["kappa"], index)
    couplings.skip(*_OLD_KAPPAS)
    return couplings[_OLD_KAPPAS[index.count()]]


def _action(sections: Sections, update: Block, block: Block, kind: str, level: int) -> Action:
    couplings, label = sections["Lattice parameters"], f"{block.title} ({kind})"
    csw, is_exponential = float(couplings["csw"].number()), couplings.truth("isw", False)
    plain = Operator(positive(_kappa(couplings, block["im0"])), csw, is_exponential and csw != 0)
    has_small_determinant = kind.endswith("_SDET")
    if "RAT" in kind:
        function, first, last = (entry.count() for entry in block["irat"].split(3))
        poles = Poles(function, sections[f"Rational {function}"]["degree"].count(1), first, last)
        return Action(label, level, plain, None, has_small_determinant, poles, flavours=1)
    # Without even-odd preconditioning the twist is on all sites, and the determinant of the odd ones is included.
    is_whole, size = "_EO" not in kind, 2 if "TM2" in kind else 1
    masses = [_item(update["mu"], index).number() for index in block["imu"].split(size)]
    operator, *heavier = (plain.twisted(mu * is_whole, mu) for mu in masses)
    return Action(label, level, operator, heavier[0] if heavier else None, is_whole or has_small_determinant)


def _flow(draft: Draft, sections: Sections) -> None:
    if block := sections.get("Wilson flow"):
        step, steps, stride = positive(block["eps"]), block.get("ntot", "nstep"), block["dnms"].count(1)
        draft.observables.append("flow")
        time = step * (steps or block["ntot"]).count(1)
        draft.measure |= {"flow_time": rounded(time), "flow_step": step, "flow_interval": rounded(step * stride)}
