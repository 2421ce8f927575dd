"""The meaning of the input files of tmLQCD's program hmc_tm. The defaults are tmLQCD's own."""

import re
from collections.abc import Sequence
from math import prod, sqrt

from pardyn._errors import InputError
from pardyn.runfile import typed
from pardyn.runfile.foreign.blocks import Block, left_out
from pardyn.runfile.foreign.determinants import Action, Operator, Poles, rounded
from pardyn.runfile.foreign.draft import Draft, Level, positive, sign_of
from pardyn.runfile.foreign.tmlqcd_input import Group, parse

# Links move by exp(iτ p·λ) there and by exp(iτ p·λ/2) here, both with H = p²/2.
_TIME = 2
_KAPPA = 0.125
_MOST_LEVELS = 10
_SCHEMES = {"LEAPFROG": "leapfrog", "2MN": "omelyan", "2MNPOSITION": "omelyan", "OMF4": "omelyan4"}
_SCHEMES |= {"2MNFG": "force-gradient"}
_C1 = {"WILSON": 0.0, "TLSYM": -0.083333333, "IWASAKI": -0.331, "DBW2": -1.4088}
_DOUBLETS = ("DET", "DETRATIO", "CLOVERDET", "CLOVERDETRATIO", "POLY", "POLYDETRATIO")
_ROOTS = ("RAT", "CLOVERRAT", "NDRAT", "NDCLOVERRAT", "NDPOLY", "NDCLOVER")
_CORRECTIONS = ("RATCOR", "CLOVERRATCOR", "NDRATCOR", "NDCLOVERRATCOR")
_WEIGHTS = ("NDDETRATIO", "NDCLOVERDETRATIO", "CLOVERDETRATIORW")
_POLYNOMIALS = ("POLY", "POLYDETRATIO", "NDPOLY", "NDCLOVER")
_WITHOUT_EVEN_ODD = ("DET", "DETRATIO", "CLOVERDET")
_OBSERVABLES = {"CORRELATORS": "pion", "POLYAKOVLOOP": "polyakov", "GRADIENTFLOW": "flow"}
_SOLVERS = "solver|external|sloppy|refinement|compression|csghistory|mcgdelta|deflation|ddalpha|residual|maxiter"
_APPROXIMATIONS = "stilde|degree|precisionptilde|precisionhfinal|locnorm|rootsfile|polynomial|^lm(in|ax)$|compute.*ev"
_REASONS = {
    "^beginmonomial.*cor$": "Corrections to rational functions, as pardyn's are too fine to need any",
    "^beginmonomial": "Monomials for reweighting, which are not in the action",
    "^beginoperator|^beginmeasurement|^(kappa|csw|2kappa.*)$": "What only tmLQCD's measurements and file headers use",
    _SOLVERS: "Solvers, as pardyn has its own",
    _APPROXIMATIONS: "Polynomials and eigenvalues, as pardyn approximates and watches the spectrum itself",
    "procs|threads|barrier": "Ranks and threads, which are options of pardyn run",
    "reversibility|monitorforces": "Checks, for which there is pardyn diagnose",
    "ranlux|rlxd|randomnumbers": "The random numbers, so that the chain is another one",
}


def translate(text: str, shape: Sequence[int] | None) -> Draft:
    general, groups = parse(text)
    draft = Draft("tmLQCD", "Give each clover quark one CLOVERDET, or one AddTrLog = yes", twist_regulates=False)
    monomials, integrators = ([one for one in groups if one.kind == kind] for kind in ("MONOMIAL", "INTEGRATOR"))
    if not monomials or not integrators:
        lacking = "BeginIntegrator" if monomials else "BeginMonomial"
        raise InputError(f"states no simulation, as it has no {lacking}. Give the input of tmLQCD's hmc_tm.")
    if len(integrators) > 1:
        raise integrators[1].block.error("is the second one. Remove one of the two")
    if general.truth("bc", False):
        raise general["bc"].error("asks for Schrödinger-functional boundaries, which pardyn does not have")
    extent = general.count("l", 4)
    stated = [*(general.count(key, 0) or extent for key in ("lx", "ly", "lz")), general.count("t", 4)]
    draft.lattice["shape"] = list(shape or stated)
    _schedule(draft, general)
    _integrator(draft, integrators[0].block)
    quarks = _monomials(draft, general, monomials)
    if quarks:
        angles = [
            general.get("thetax"),
            general.get("thetay"),
            general.get("thetaz"),
            general.get("thetat", "bcanglet"),
        ]
        draft.set_boundary([sign_of(angle, 1) if angle else 1 for angle in angles])
        _tolerances(draft, general, quarks, prod(stated))
    _measurements(draft, [one for one in groups if one.kind == "MEASUREMENT"])
    draft.left_out += left_out([general, *(one.block for one in groups)], _REASONS)
    return draft


def _schedule(draft: Draft, general: Block) -> None:
    counts = general.count("measurements", 1), general.count("thermalisationsweeps", 0), general.count("nsave", 9)
    draft.set_counts(*counts)
    draft.hmc["seed"] = general.count("seed", 123456)
    entry = general.get("startcondition")
    draft.hmc["start"] = (entry.choice(("COLD", "HOT", "RESTART", "CONTINUE")) if entry else "COLD").lower()
    if draft.hmc["start"] in ("restart", "continue"):
        name = file.text if (file := general.get("gaugeconfiginputfile", "gaugefieldinfile")) else "conf"
        draft.hmc["start"] = f"./{name}" if typed.word(name) in ("cold", "hot") else name
        draft.comments["start"] = "relative to this file"
        if (counter := general.get("initialstorecounter")) and typed.word(counter.text) == "readin":
            draft.notes.append("tmLQCD would take its first configuration from .nstore_counter. Check hmc.start.")


def _integrator(draft: Draft, block: Block) -> None:
    draft.hmc["length"] = rounded(_TIME * (positive(tau) if (tau := block.get("tau")) else 1.0))
    draft.comments["length"] = "twice tmLQCD's tau, for the same trajectory"
    if (size := block["numberoftimescales"].count(1)) > _MOST_LEVELS:
        raise block["numberoftimescales"].error(f"is more than the {_MOST_LEVELS} that tmLQCD has. Check the value")
    kinds = [entry.choice(_SCHEMES) if (entry := block.get(f"type{level}")) else "2MN" for level in range(size)]
    for level, kind in enumerate(kinds):
        keys: dict[str, object] = {"scheme": _SCHEMES[kind]}
        outer = block.number(f"lambda{level}", 0.1938)
        if kinds[-1] == "2MNPOSITION":  # the outermost level imposes it on all, and elsewhere it is 2MN
            keys = {"kicks": [0.0, 0.5, 0.5, 0.0], "drifts": [outer, 1 - 2 * outer, outer]}
        elif keys["scheme"] == "omelyan":
            keys["lambda"] = outer
        elif kind == "2MNFG" and abs(outer - 1 / 6) > 1e-3:
            draft.notes.append(f"Timescale {level} has lambda = 1/6 in place of {outer:g}, for the fourth order.")
        steps = block[f"integrationsteps{level}"].count(1)
        draft.levels.append(Level(keys | {"steps": steps}, f"tmLQCD's timescale {level}"))
    _refuse_unknown(block, r"(type|lambda|integrationsteps)\d$|monitorforces")


def _refuse_unknown(block: Block, harmless: str) -> None:
    """A misspelt key would leave a default in its place. tmLQCD stops at it too."""
    for entry in block.unread():
        if not re.search(harmless, entry.key):
            raise entry.error(f"is not a key of {block.title}. Check its spelling, or remove it")


def _monomials(draft: Draft, general: Block, monomials: Sequence[Group]) -> list[Block]:
    """Returns the blocks of those that hold quarks."""
    quarks, gauge = list[Block](), list[int]()
    for _, kind, block in monomials:
        if kind in _CORRECTIONS + _WEIGHTS:
            continue
        if kind not in ("GAUGE", *_DOUBLETS, *_ROOTS):
            raise block.error("is a monomial that pardyn does not have")
        if (level := block.count("timescale", 1)) >= len(draft.levels):
            raise block.error(
                f"is on timescale {level}, but they count from 0 to {len(draft.levels) - 1}, so tmLQCD leaves it out "
                "of the trajectory. Remove it, or correct its Timescale"
            )
        name = f" {entry.text[:60]}" if (entry := block.get("name")) else ""
        if kind == "GAUGE":
            gauge.append(level)
            _gauge(draft, block)
        else:
            if not general.truth("useevenodd", True) and (kind not in _WITHOUT_EVEN_ODD or block.number("rho", 0)):
                raise block.error("has a meaning only with even-odd preconditioning. Set UseEvenOdd = yes")
            draft.actions.append(_action(draft, block, kind, f"{kind}{name} of line {block.line}", level))
            quarks.append(block)
        _refuse_unknown(block, f"{_SOLVERS}|{_APPROXIMATIONS}|^(force|acceptance)precision$")
    if len(gauge) != 1:
        raise InputError(f"has {len(gauge)} GAUGE monomials, and pardyn needs one.")
    draft.gauge_level = gauge[0]
    if polynomials := sorted({one.type for one in monomials if one.type in _POLYNOMIALS}):
        draft.notes.append(
            f"pardyn samples the determinant that the polynomial of {', '.join(polynomials)} stands for."
        )
    return quarks


def _gauge(draft: Draft, block: Block) -> None:
    """Three keys set c₁, each undoing those before it."""
    c1, has_rectangles = 0.0, False
    block.skip("type", "userectanglestaples", "rectanglecoefficient")
    for entry in block.entries:
        if entry.key == "type" and (kind := entry.choice([*_C1, "USER"])) in _C1:
            c1, has_rectangles = _C1[kind], _C1[kind] != 0
        elif entry.key == "userectanglestaples":
            has_rectangles = entry.truth()
            c1 *= has_rectangles
        elif entry.key == "rectanglecoefficient":
            c1 = float(entry.number())
    if c1 and not has_rectangles:
        draft.left_out.append("RectangleCoefficient, which tmLQCD ignores without UseRectangleStaples = yes.")
    if block.number("lambda", 0):
        raise block["lambda"].error("weights electric and magnetic plaquettes differently, which pardyn cannot do")
    draft.set_gauge(block.number("beta", 6.0), c1 * has_rectangles)


def _operator(draft: Draft, block: Block, kind: str, number: str = "") -> Operator:
    """tmLQCD's operator is 2κD, so its masses hold that factor. `number` is "2" for the denominator of a ratio."""
    if not (entry := block.get(f"kappa{number}")):
        draft.notes.append(f"{kind} states no kappa{number}, so it has tmLQCD's default of {_KAPPA}.")
    if "CLOVER" in kind and not block.get("csw"):
        raise block.error("has no CSW, for which tmLQCD takes -1 and not the value outside the monomial. Add it")
    plain = Operator(positive(entry) if entry else _KAPPA, block.number("csw", 0) if "CLOVER" in kind else 0.0)

    def mass(key: str) -> float:
        return block.number(key, 0) / (2 * plain.kappa)

    if kind.startswith("ND"):
        return plain.twisted(mass("2kappamubar"), mass("2kappamubar"), mass("2kappaepsbar"))
    mu = mass(f"2kappamu{number}")
    if kind in _ROOTS and mu:
        draft.left_out.append(f"The twisted mass of {kind}, which tmLQCD ignores.")
    return plain if kind in _ROOTS else plain.twisted(mu, mu)


def _action(draft: Draft, block: Block, kind: str, label: str, level: int) -> Action:
    operator = _operator(draft, block, kind)
    if kind in _ROOTS:
        poles, has_odd_sites = Poles(label, 1, 0, 0), True
        if kind not in _POLYNOMIALS:
            function = block.number("stildemin", 0.01), block.number("stildemax", 3.0)
            degree = block.count("degreeofrational", 12, 1)
            poles = Poles(function, degree, block.count("cmin", 0), block.count("cmax", 11))
            has_odd_sites = block.truth("addtrlog", False)
            draft.left_out.append("The degree and range of each rational function, which pardyn chooses itself.")
        return Action(label, level, operator, None, has_odd_sites, poles, flavours=2 if kind.startswith("ND") else 1)
    if "CLOVER" not in kind:
        if kind.endswith("RATIO"):
            return Action(label, level, operator, _operator(draft, block, kind, "2"))
        block.skip("kappa2", "2kappamu2")
        return Action(label, level, operator)

    def shifted(key: str) -> Operator:
        mu, scale = block.number("2kappamu", 0), 2 * operator.kappa
        return operator.twisted(mu / scale, (mu + block.number(key, 0)) / scale)

    is_ratio = kind.endswith("RATIO")
    return Action(label, level, shifted("rho"), shifted("rho2") if is_ratio else None, has_odd_sites=not is_ratio)


def _tolerances(draft: Draft, general: Block, quarks: Sequence[Block], volume: int) -> None:
    """tmLQCD bounds |r|². A pseudofermion's own squared norm is about the number of its components."""
    is_relative = general.truth("userelativeprecision", False)
    norm, comment = (1, "") if is_relative else (6 * max(volume, 1), ", relative to a source")
    for key, theirs, default in (("force", "ForcePrecision", 1e-7), ("action", "AcceptancePrecision", 1e-16)):
        squares = [positive(entry) if (entry := block.get(theirs.lower())) else default for block in quarks]
        residuals = [sqrt(square / norm) for square in squares]
        draft.set_tolerance(f"{key}_tolerance", residuals, f"the root of the least {theirs}{comment}")


def _measurements(draft: Draft, groups: Sequence[Group]) -> None:
    periods = set[int]()
    for _, kind, block in groups:
        if kind not in _OBSERVABLES or (kind == "CORRELATORS" and not draft.actions):
            continue
        if period := block.count("frequency", 10):
            periods.add(period)
            draft.observables += [_OBSERVABLES[kind]] * (_OBSERVABLES[kind] not in draft.observables)
            if kind == "GRADIENTFLOW":
                draft.measure |= {"flow_time": block.number("maxflowtime", 9.99)}
                draft.measure |= {"flow_step": block.number("stepsize", 0.01)}
    if "pion" in draft.observables:
        draft.comments["observables"] = "the pion is that of the sea quarks, from a point source"
    draft.measure["every"] = min(periods, default=draft.hmc["save_every"] or 10)
    if len(periods) > 1:
        draft.notes.append(f"All measurements are made every {min(periods)} trajectories, as they share one period.")
