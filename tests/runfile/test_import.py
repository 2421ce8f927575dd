"""`pardyn import`: other codes' inputs give the physics that their determinants multiply to, or the reason why not."""

import math
import re
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pardyn
from tests.launch import cli, history, python, refused

MU = f"0 0.01 {0.01 * math.sqrt(2)} 0.1 1.0"
STRANGE = [("ACF_RAT_SDET", "irat 0 0 4", 1), ("ACF_RAT", "irat 0 5 5", 1), ("ACF_RAT", "irat 0 6 7", 2)]
PRODUCT = [
    ("ACF_TM1_EO_SDET", "imu 4", 1),
    ("ACF_TM2_EO", "imu 3 4", 1),
    ("ACF_TM2_EO", "imu 1 3", 2),
    ("ACF_TM2_EO", "imu 1 2", 2),
]


def openqcd(actions=(*PRODUCT, *STRANGE)):
    """Each action is its kind, its masses or poles, and its level."""
    text = f"""# 2+1 flavours
[Lattice parameters]
beta 3.7
c0 1.666666666666667
kappa 0.13 0.125
isw 0
csw 1.5
[Boundary conditions]
type 0
cG 1.1
cF 0.9
theta 0 0 0
[Random number generator]
level 0
seed 17
[HMC parameters]
actions {" ".join(map(str, range(len(actions) + 1)))}
npf {len(actions)}
mu {MU}
nlv 3
tau 0.5
[MD trajectories]
nth 8
ntr 40
dtr_ms 4
dtr_cnfg 8
[Rational 0]
degree 8
range 0.05 7
[Solver 0]
solver CGNE
res 1e-11
[Solver 1]
solver DFL_SAP_GCR
res 1e-9
[SAP]
bs 4 4 4 4
[Action 0]
action ACG
"""
    for number, (kind, keys, _) in enumerate(actions, 1):
        text += f"[Action {number}]\naction {kind}\nim0 {int('RAT' in kind)}\n{keys}\nisp 0\n[Force {number}]\nisp 1\n"
    for level, scheme in enumerate(["OMF4\nnstep 1", "LPFR\nnstep 2", "OMF2\nlambda 0.2\nnstep 3"]):
        forces = [number for number, action in enumerate([(0, 0, 0), *actions]) if action[2] == level]
        text += f"[Level {level}]\nintegrator {scheme}\nforces {' '.join(map(str, forces))}\n"
    return text


def monomial(kind, level=1, **keys):
    lines = [f"  {key.removeprefix('_')} = {value}\n" for key, value in keys.items()]
    return f"BeginMonomial {kind}\n  Timescale = {level}\n{''.join(lines)}EndMonomial\n"


LIGHT = {"kappa": 0.125, "CSW": 1.5, "_2KappaMu": 0.005, "ForcePrecision": 1e-14, "AcceptancePrecision": 1e-20}
HEAVY = {"kappa": 0.125, "CSW": 1.5, "_2KappaMuBar": 0.04, "_2KappaEpsBar": 0.03, "DegreeOfRational": 9}
TWISTED = (
    monomial("CLOVERDET", **LIGHT, rho=0.1, Name="first"),
    monomial("CLOVERDETRATIO", 1, **LIGHT, rho=0.02, rho2=0.1),
    monomial("CLOVERDETRATIO", 2, **LIGHT, rho2=0.02),
    monomial("NDCLOVERRAT", 1, **HEAVY, Cmin=0, Cmax=6, AddTrLog="yes"),
    monomial("NDCLOVERRAT", 2, **HEAVY, Cmin=7, Cmax=8),
    monomial("NDCLOVERRATCOR", **HEAVY),
)


def tmlqcd(monomials=TWISTED):
    return f"""# 2+1+1 flavours
L = 4
LY = 6
T = 8
ThetaT = 1
Measurements = 30
NSave = 5
UseRelativePrecision = yes
DebugLevel = 2
BeginMonomial GAUGE
  Type = Iwasaki
  beta = 1.9
  Timescale = 0
EndMonomial
{"".join(monomials)}BeginIntegrator
  NumberOfTimescales = 3
  Type0 = OMF4
  Type1 = 2MN
  Type2 = LEAPFROG
  Lambda1 = 0.21
  IntegrationSteps0 = 1
  IntegrationSteps1 = 2
  IntegrationSteps2 = 3
  Tau = 0.25
EndIntegrator
"""


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return tmp_path_factory.mktemp("import") / "their.in"


def changed(text, *changes):
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def imported(source, text, *changes):
    source.write_text(changed(text, *changes), "utf-8")
    return tomllib.loads(pardyn.import_run(source, shape=[4, 4, 4, 8] if "[Level" in text else None).text)


def forces(run):
    return [level["forces"] for level in run["hmc"]["level"]]


def test_an_openqcd_run(source):
    shared = {"csw": 1.5, "cf": 0.9}
    regulator = {"twisted_regulator": 0.01, "regulator_form": "product", "regulator_sites": "even"}
    middle = ["light:1", "light:2", "light:det", "strange[2:]", "strange:det"]
    assert imported(source, openqcd()) == {
        "lattice": {"shape": [4, 4, 4, 8], "time_boundary": "open"},
        "gauge": {"action": "symanzik", "beta": 3.7, "cg": 1.1},
        "fermion": [
            {"name": "light", "flavours": 2, "kappa": 0.13, "hasenbusch_twisted": [0.1, 1.0]} | shared | regulator,
            {"name": "strange", "flavours": 1, "kappa": 0.125} | shared,
        ],
        "hmc": {"trajectories": 40, "thermalisation": 8, "length": 0.5, "seed": 17, "start": "hot", "save_every": 8}
        | {"force_tolerance": 1e-9, "action_tolerance": 1e-11}
        | {
            "level": [
                {"scheme": "omelyan", "lambda": 0.2, "steps": 3}
                | {"forces": ["light:0", "light:regulator", "strange[0:2]"]},
                {"scheme": "leapfrog", "steps": 2, "forces": middle},
                {"scheme": "omelyan4", "steps": 1, "forces": ["gauge"]},
            ]
        },
        "measure": {"every": 4, "observables": ["reweighting", "sign"]},
    }


def test_a_tmlqcd_run(source):
    shared = {"flavours": 2, "kappa": 0.125, "csw": 1.5}
    middle = ["light:1", "light:2", "light:det", "heavy[2:]", "heavy:det"]
    assert imported(source, tmlqcd()) == {
        "lattice": {"shape": [4, 6, 4, 8]},
        "gauge": {"action": "iwasaki", "beta": 1.9},
        "fermion": [
            {"name": "light", "twisted_mass": 0.02, "hasenbusch_twisted": [0.1, 0.42]} | shared,
            {"name": "heavy", "twisted_mass": 0.16, "twisted_split": 0.12} | shared,
        ],
        "hmc": {"trajectories": 30, "length": 0.5, "seed": 123456, "start": "cold", "save_every": 5}
        | {"force_tolerance": 1e-7, "action_tolerance": 1e-10}
        | {
            "level": [
                {"scheme": "leapfrog", "steps": 3, "forces": ["light:0", "heavy[0:2]"]},
                {"scheme": "omelyan", "lambda": 0.21, "steps": 2, "forces": middle},
                {"scheme": "omelyan4", "steps": 1, "forces": ["gauge"]},
            ]
        },
    }


@pytest.mark.parametrize("text", [openqcd(), tmlqcd()], ids=["openqcd", "tmlqcd"])
def test_an_imported_file_runs_without_a_warning(source, tmp_path, text):
    source.write_text(text.replace("nstep 3", "nstep 6"))
    assert cli("import", source, "--shape", "4^4", "--out", tmp_path / "run.toml").status == 0
    assert "warning" not in cli("run", tmp_path / "run.toml", "--dry-run").err
    outcome = cli("run", tmp_path / "run.toml", "--out", tmp_path / "out", "--set", "hmc.trajectories=1")
    assert outcome.status == 0, outcome.err
    assert [row["accepted"] for row in history(tmp_path / "out")] == ["1"]


@pytest.mark.parametrize(
    ("actions", "form", "sites"),
    [
        ([("ACF_TM1", "imu 3"), ("ACF_TM2", "imu 0 3")], None, None),
        ([("ACF_TM1_EO_SDET", "imu 3"), ("ACF_TM2_EO", "imu 0 3")], None, None),
        ([("ACF_TM1", "imu 3"), ("ACF_TM2", "imu 1 3")], "shift", "all"),
        ([("ACF_TM1", "imu 3"), ("ACF_TM2", "imu 1 3"), ("ACF_TM2", "imu 1 2")], "product", "all"),
        ([("ACF_TM1_EO_SDET", "imu 1")], "shift", "even"),
        ([("ACF_TM1_EO_SDET", "imu 1"), ("ACF_TM2_EO", "imu 1 2")], "product", "even"),
        # √2 μ once is a Hasenbusch mass, and twice it is the regulator as well
        ([("ACF_TM1_EO_SDET", "imu 2"), ("ACF_TM2_EO", "imu 1 2")], "shift", "even"),
        ([("ACF_TM1_EO_SDET", "imu 2"), *[("ACF_TM2_EO", "imu 1 2")] * 2], "product", "even"),
        # no chain, and the same product
        ([("ACF_TM1_EO_SDET", "imu 1"), ("ACF_TM2_EO", "imu 1 3"), ("ACF_TM2_EO", "imu 3 2")], "product", "even"),
    ],
)
def test_the_forms_of_the_regulator(source, actions, form, sites):
    run = imported(source, openqcd([(*action, 1 + number % 2) for number, action in enumerate(actions)]))
    (light,) = run["fermion"]
    assert (light.get("regulator_form"), light.get("regulator_sites")) == (form, sites)
    assert light.get("twisted_regulator") == (form and 0.01)
    assert "twisted_mass" not in light
    assert run.get("measure", {}).get("observables") == (form and ["reweighting"])


@given(st.permutations([*PRODUCT, *STRANGE]))
@settings(max_examples=10)
def test_the_order_of_the_actions_means_nothing(source, actions):
    assert imported(source, openqcd(actions)) == imported(source, openqcd())


def test_the_exponential_form_needs_no_small_determinant(source):
    run = imported(source, openqcd(), "isw 0", "isw 1", "_SDET", "")
    assert [one["clover"] for one in run["fermion"]] == ["exponential"] * 2
    assert forces(run)[1] == ["light:1", "light:2", "strange[2:]"]


def test_three_flavours_of_one_mass_share_their_small_determinant(source):
    run = imported(source, openqcd(), "im0 1", "im0 0")
    assert [(one["flavours"], one["kappa"]) for one in run["fermion"]] == [(2, 0.13), (1, 0.13)]


def test_openqcd_before_version_1_4(source):
    old = ("kappa 0.13 0.125\nisw 0", "kappa_u 0.13\nkappa_s 0.125\nkappa_c 0", "[Boundary conditions]\ntype 0\n", "")
    assert imported(source, openqcd(), *old, "theta 0 0 0\n", "") == imported(source, openqcd())


def test_openqcds_periodic_lattice_with_angles_and_any_c0(source):
    run = imported(source, openqcd(), "type 0", "type 3", "theta 0 0 0", "theta 0 3.141593 0", "1.666666666666667", "2")
    assert run["lattice"] == {"shape": [4, 4, 4, 8]}
    assert run["gauge"] == {"beta": 3.7, "c1": -0.125}
    assert [(one["boundary"], "cf" in one) for one in run["fermion"]] == [([1, -1, 1, -1], False)] * 2


def test_smd_keeps_its_friction(source):
    counts = "[MD trajectories]\nnth 8\nntr 40\ndtr_ms 4\ndtr_cnfg 8", "[Update cycles]\nntot 90\ndnms 3\ndncnfg 9"
    run = imported(source, openqcd(), "[HMC", "[SMD", "tau 0.5", "gamma 0.3\neps 0.2\niacc 1", *counts)
    assert (run["hmc"]["length"], run["hmc"]["trajectories"], run["measure"]["every"]) == (0.2, 90, 3)
    assert math.cos(run["hmc"]["refresh_angle"]) == pytest.approx(math.exp(-0.06), rel=1e-12)


def test_pure_gauge_theory_with_the_flow_and_no_shape(source):
    source.write_text(
        "[Lattice parameters]\nbeta 6\nc0 1\n[Boundary conditions]\ntype 3\n[Trajectory length]\ntau 2\n"
        "[MD integrator]\nintegrator OMF4\nlambda 0.19\nnstep 7\n[Wilson flow]\neps 0.02\nntot 50\ndnms 5\n"
    )
    outcome = cli("import", source)
    run = tomllib.loads(outcome.out)
    assert run["hmc"]["level"] == [{"scheme": "omelyan4", "steps": 7, "forces": ["gauge"]}]
    assert run["measure"] == {"observables": ["flow"], "flow_time": 1, "flow_step": 0.02, "flow_interval": 0.1}
    assert all("STAND-IN" in text and "--shape" in text for text in (outcome.out, outcome.err))


@pytest.mark.parametrize(
    ("keys", "gauge"),
    [
        ("", {"action": "wilson"}),
        ("Type = tlsym", {"action": "symanzik"}),
        ("Type = DBW2", {"c1": -1.4088}),
        ("Type = user\nUseRectangleStaples = yes\nRectangleCoefficient = -0.2", {"c1": -0.2}),
        ("RectangleCoefficient = -0.2", {"action": "wilson"}),
        ("RectangleCoefficient = -0.2\nType = Iwasaki", {"action": "iwasaki"}),
        ("Type = Iwasaki\nUseRectangleStaples = no", {"action": "wilson"}),
    ],
)
def test_tmlqcds_gauge_actions(source, keys, gauge):
    assert imported(source, tmlqcd(), "Type = Iwasaki", keys)["gauge"] == gauge | {"beta": 1.9}


@pytest.mark.parametrize(
    ("monomials", "keys"),
    [
        ([monomial("DET", kappa=0.2, _2KappaMu=-0.04)], {"kappa": 0.2, "twisted_mass": 0.1}),
        ([monomial("POLY", kappa=0.2, _2KappaMu=0.04, Degree=30)], {"kappa": 0.2, "twisted_mass": 0.1}),
        ([monomial("DET")], {"kappa": 0.125}),
        (
            [monomial("DET", kappa=0.12), monomial("DETRATIO", 2, kappa=0.15, kappa2=0.12)],
            {"kappa": 0.15, "hasenbusch_kappa": [0.12]},
        ),
        (
            [monomial("DET", _2KappaMu=0.1), monomial("DETRATIO", 2, _2KappaMu=0.025, _2KappaMu2=0.1)],
            {"kappa": 0.125, "twisted_mass": 0.1, "hasenbusch_twisted": [0.7]},
        ),
        (
            [monomial("DET", kappa=0.15), monomial("DETRATIO", 2, kappa=0.12, kappa2=0.15)],
            {"kappa": 0.12},
        ),
        ([monomial("RAT", kappa=0.14, _2KappaMu=0.1)], {"name": "strange", "flavours": 1, "kappa": 0.14}),
        (
            [monomial("CLOVERRAT", kappa=0.14, CSW=1, AddTrLog="yes")],
            {"name": "strange", "flavours": 1, "kappa": 0.14, "csw": 1},
        ),
        (
            [monomial("NDPOLY", kappa=0.125, _2KappaMuBar=0.05, _2KappaEpsBar=0.025)],
            {"name": "heavy", "kappa": 0.125, "twisted_mass": 0.2, "twisted_split": 0.1},
        ),
        (
            [monomial("NDRAT", 1, _2KappaMuBar=0.05, Cmax=5), monomial("NDRAT", 2, _2KappaMuBar=0.05, Cmin=6)],
            {"name": "heavy", "kappa": 0.125, "twisted_mass": 0.2},
        ),
    ],
)
def test_tmlqcds_monomials(source, monomials, keys):
    assert imported(source, tmlqcd(monomials))["fermion"] == [{"name": "light", "flavours": 2} | keys]


def test_two_chains_are_four_flavours(source):
    run = imported(source, tmlqcd(TWISTED[:3] * 2))
    assert run["fermion"][0] | {"name": "light2"} == run["fermion"][1]
    assert forces(run)[0] == ["light:0", "light2:0"]


def test_tmlqcds_defaults_and_absolute_residuals(source):
    run = imported(source, tmlqcd(), "ThetaT = 1", "ThetaX = 1", "UseRelativePrecision = yes", "")
    assert run["fermion"][0]["boundary"] == [-1, 1, 1, 1]
    assert run["hmc"]["force_tolerance"] == pytest.approx(math.sqrt(1e-14 / (6 * 768)), rel=0.03)


def test_the_position_version_is_on_all_levels(source):
    levels = imported(source, tmlqcd(), "LEAPFROG", "2MNPOSITION")["hmc"]["level"]
    assert [level["kicks"] for level in levels] == [[0, 0.5, 0.5, 0]] * 3
    assert levels[1]["drifts"] == pytest.approx([0.21, 0.58, 0.21])


def test_a_trajectory_goes_as_far_as_tmlqcds(source, tmp_path):
    """From this input, tmLQCD's plaquette after one trajectory is 0.9097. The momenta make that uncertain by 0.0005."""
    source.write_text(
        "L=8\nT=8\nBeginMonomial GAUGE\nTimescale=0\nEndMonomial\n"
        "BeginIntegrator\nType0=OMF4\nIntegrationSteps0=4\nTau=0.1\nNumberOfTimescales=1\nEndIntegrator\n"
    )
    pardyn.import_run(source, tmp_path / "run.toml")
    assert cli("run", tmp_path / "run.toml", "--out", tmp_path / "out").status == 0
    assert float(history(tmp_path / "out")[0]["plaquette"]) == pytest.approx(0.9097, abs=0.002)


def test_tmlqcds_measurements(source):
    wanted = [("CORRELATORS", "Frequency = 4"), ("GRADIENTFLOW", "StepSize = 0.02\nMaxFlowTime = 3"), ("PIONNORM", "")]
    run = imported(source, tmlqcd() + "".join("BeginMeasurement {}\n{}\nEndMeasurement\n".format(*m) for m in wanted))
    assert run["measure"] == {"every": 4, "observables": ["pion", "flow"], "flow_time": 3, "flow_step": 0.02}
    assert "BeginMeasurement PIONNORM" in " ".join(pardyn.import_run(source).left_out)


@pytest.mark.parametrize(
    ("text", "old", "new", "words"),
    [
        (openqcd, "type 0", "type 1", ["line 9", "Schrödinger"]),
        (openqcd, "theta 0 0 0", "theta 0 0.5 0", ["line 12", "0.5 is a twisted boundary"]),
        (openqcd, "ACF_TM1_EO_SDET", "ACF_TM1_EO", ["[action 1] (ACF_TM1_EO)", "odd sites", "_SDET"]),
        (openqcd, "ACF_TM1_EO_SDET", "ACF_TM1", ["[action 2] (ACF_TM2_EO)", "denominator"]),
        (openqcd, "ACF_TM1_EO_SDET", "ACF_NEW", ["ACF_NEW", "ACF_RAT"]),
        (openqcd, "imu 3 4", "imu 3 5", ["imu", "mu number 5"]),
        (openqcd, "0.01414", "0.02414", ["[action 4]", "denominator"]),
        (openqcd, "irat 0 5 5", "irat 0 4 5", ["[action 6] (ACF_RAT)", "pole 5"]),
        (openqcd, "degree 8", "degree 9", ["pole 8"]),
        (openqcd, "degree 8", "degree 7", ["[action 7]", "6 to 7"]),
        (openqcd, "forces 0", "forces", ["action 0 is on no level"]),
        (openqcd, "beta 3.7", "beta 3,7", ["line 3", "3.7"]),
        (openqcd, "beta 3.7", "beta 3.7\nbeta 3.8", ["line 4", "line 3"]),
        (openqcd, "[Level 1]", "[Level 3]", ["no section [Level 1]"]),
        (openqcd, "[SAP]", "[Smearing parameters]", ["[smearing parameters]", "physics"]),
        (openqcd, "[HMC parameters]", "[Dirac operator]", ["states no simulation"]),
        (openqcd, "kappa 0.13", "kappa 0.3", ["kappa", "0.25"]),
        (tmlqcd, "ThetaT = 1", "ThetaT = 0.5", ["line 5", "twisted boundary"]),
        (tmlqcd, "L = 4", "Bc = yes", ["Schrödinger"]),
        (tmlqcd, "L = 4", "L 4", ["line 2", "key = value"]),
        (tmlqcd, "L = 4", "UseEvenOdd = no", ["CLOVERDET", "even-odd"]),
        (tmlqcd, "beta = 1.9", "Lambda = 0.5", ["lambda", "electric"]),
        (tmlqcd, "rho = 0.1", "rho = 0.2", ["CLOVERDETRATIO of line 25", "denominator"]),
        (tmlqcd, "rho2 = 0.02", "rho2 = 0.02\nrho = 0.001", ["CLOVERDETRATIO", "no quark"]),
        (tmlqcd, "AddTrLog = yes", "", ["NDCLOVERRAT", "odd sites", "AddTrLog"]),
        (tmlqcd, "Cmin = 7", "Cmin = 8", ["NDCLOVERRAT", "pole 7"]),
        (tmlqcd, "CSW = 1.5", "", ["CLOVERDET", "no CSW"]),
        (tmlqcd, "2KappaMuBar", "2KappaMuBa", ["2kappamuba:", "spelling"]),
        (tmlqcd, "Timescale = 2", "Timescale = 3", ["CLOVERDETRATIO", "timescale 3"]),
        (tmlqcd, "NDCLOVERRATCOR", "SFGAUGE", ["SFGAUGE", "does not have"]),
        (tmlqcd, "EndIntegrator", "", ["BeginIntegrator has no EndIntegrator"]),
        (tmlqcd, "Monomial", "Operator", ["states no simulation"]),
    ],
)
def test_what_pardyn_cannot_sample_is_refused(source, tmp_path, text, old, new, words):
    source.write_text(changed(text(), old, new))
    assert refused(cli("import", source, "--out", tmp_path / "run.toml"), str(source), *words)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"", "no simulation"), (bytes(range(256)), "no simulation"), (b"[lattice]\n[gauge]\n", "run file of pardyn")],
)
def test_other_files_are_refused(source, content, words):
    source.write_bytes(content)
    assert refused(cli("import", source), words)


def test_the_command_prints_writes_and_does_not_overwrite(source, tmp_path):
    source.write_text(openqcd())
    printed, out = cli("import", source, "--shape", "4^3x8"), tmp_path / "run.toml"
    assert all("[sap]" in text for text in (printed.out, printed.err))
    assert "[sap]" in cli("import", source, "--shape", "4,4,4,8", "--out", out).out
    assert refused(cli("import", source, "--out", out), "exists already", "--overwrite")
    assert out.read_text() == printed.out
    result = cli("import", source, "--out", out, "--overwrite", "--json").json()
    assert (result["code"], result["file"], result["text"]) == ("openQCD", str(out), out.read_text())
    assert "STAND-IN" in result["notes"][0]
    assert "[sap]" in result["left_out"][0]
    assert refused(cli("import", source, "--out", source, "--overwrite"), "input file itself")
    assert refused(cli("import", source, "--shape", "4,4,4,5"), "shape", "odd")


def test_importing_loads_no_numba(source, tmp_path):
    source.write_text(tmlqcd())
    outcome = python("-X", "importtime", "-m", "pardyn", "import", source, cwd=tmp_path)
    assert "[lattice]" in outcome.out
    assert " numba" not in outcome.err


@pytest.mark.parametrize("text", [openqcd(), tmlqcd()], ids=["openqcd", "tmlqcd"])
@given(
    case=st.sampled_from([str, str.upper, str.lower]),
    blank=st.sampled_from([" ", "\t", "   ", "\xa0"]),
    comment=st.sampled_from(["", " ", " # β = 5 [sic]", "#"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
)
@settings(max_examples=20)
def test_the_way_that_a_file_is_typed_and_saved_changes_nothing(source, text, case, blank, comment, end, encoding):
    source.write_text(text)
    expected = pardyn.import_run(source)
    source.write_bytes(case(text).replace(" ", blank).replace("\n", comment + end).encode(encoding, "replace"))
    assert pardyn.import_run(source) == expected


_NAMES = st.text(st.characters(exclude_characters="#=\0\n\r", exclude_categories=["Cs", "Cf"]), min_size=1, max_size=9)


@given(_NAMES.filter(lambda name: "\x1a" not in name))
def test_the_users_text_stays_text(source, tmp_path_factory, name):
    path = f'a"{name}\\b'
    run = imported(source, tmlqcd(), "DebugLevel", f"StartCondition = continue\nGaugeConfigInputFile = {path}\nx{name}")
    assert run["hmc"].pop("start") == path
    odd = tmp_path_factory.mktemp("names") / f"a\nb{name.replace('/', '')}"
    plain = imported(odd, tmlqcd())
    del plain["hmc"]["start"]
    assert run == plain


_VALUES = st.sampled_from(["", "0", "-1", "1e999", "1e-320", "9" * 40, "nan", "0.5", "3", "1 1", "yes", "[", "="])


@pytest.mark.parametrize("text", [openqcd(), tmlqcd()], ids=["openqcd", "tmlqcd"])
@given(data=st.data())
@settings(max_examples=60)
def test_a_damaged_file_gives_a_run_file_or_one_message(source, text, data):
    lines = text.splitlines()
    for number in data.draw(st.lists(st.integers(0, len(lines) - 1), min_size=1, max_size=2)):
        value = re.sub(r"\S+$", data.draw(_VALUES), lines[number])
        lines[number] = data.draw(st.sampled_from([value, "", f"{lines[number]}\n{lines[number]}"]))
    source.write_text("\n".join(lines))
    if (outcome := cli("import", source)).status:
        assert refused(outcome, str(source))
    else:
        assert "gauge" in [force for level in forces(tomllib.loads(outcome.out)) for force in level]
