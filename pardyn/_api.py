"""Where the public names come from."""

from pardyn.actions.accuracy import Accuracy
from pardyn.actions.gauge import GaugeAction
from pardyn.actions.one_loop import OneLoopSymanzik
from pardyn.actions.quarks import Quarks
from pardyn.actions.term import Term, gauge_action, term
from pardyn.analysis.fits.correlator import Fit, fit_correlator
from pardyn.analysis.report import load, report
from pardyn.analysis.scan import scan_report
from pardyn.analysis.scanning import scan
from pardyn.approx.bernstein_polynomial import BernsteinPolynomial, bernstein
from pardyn.approx.best_fit import Minimax, minimax
from pardyn.approx.chebyshev_series import ChebyshevSeries, chebyshev
from pardyn.approx.partial_fractions import PartialFractions
from pardyn.approx.power import approximate_power
from pardyn.approx.sign import SignApproximation, approximate_sign
from pardyn.dirac.chiral import DomainWall, Overlap
from pardyn.dirac.fermion import fermion
from pardyn.dirac.hisq import Hisq
from pardyn.dirac.smeared import Smeared
from pardyn.dirac.staggered import Staggered
from pardyn.dirac.wilson import Wilson
from pardyn.ensemble.loop import generate
from pardyn.gauge.fixing import fix_gauge
from pardyn.gauge.lines import wilson_line
from pardyn.gauge.links import GaugeField
from pardyn.gauge.traces import link_trace, plaquette, plaquette_by_time, polyakov, rectangle
from pardyn.hmc.heatbath import Heatbath
from pardyn.hmc.levels import Level
from pardyn.hmc.r_algorithm import RAlgorithm
from pardyn.hmc.trajectory import Trajectory
from pardyn.hmc.update import HMC
from pardyn.io.read import read_links
from pardyn.io.write import write_links
from pardyn.lattice.kernel import kernel
from pardyn.lattice.lattice import Lattice
from pardyn.markov.acceptance import metropolis
from pardyn.markov.arrays import Samples, hybrid_monte_carlo
from pardyn.markov.autocorrelation import Autocorrelation, Estimate, autocorrelation, estimate
from pardyn.markov.cumulants import cumulants, edgeworth
from pardyn.markov.finite import FiniteChain
from pardyn.markov.integrator import Scheme
from pardyn.markov.lie import Lie, bch
from pardyn.markov.perfect import coupling_from_the_past, ising
from pardyn.markov.shadow import Shadow, shadow
from pardyn.measure.chirality import ResidualMass, ginsparg_wilson_defect, low_spectrum, pions, residual_mass
from pardyn.measure.condensate import condensate
from pardyn.measure.hadrons import hadrons
from pardyn.measure.index import ZeroModes, overlap_index, zero_modes
from pardyn.measure.loops import wilson_loops
from pardyn.measure.mesons import effective_mass, mesons
from pardyn.measure.observable import observable
from pardyn.measure.pion import pion
from pardyn.measure.propagator import propagator
from pardyn.measure.scales import Flow, flow
from pardyn.measure.sign import determinant_sign
from pardyn.measure.weight import Weight, reweighting
from pardyn.parts.keys import Key
from pardyn.runfile.foreign.importing import import_run
from pardyn.simd.algebra import Algebra
from pardyn.solvers.auto import Auto
from pardyn.solvers.bicgstab import BiCGStab
from pardyn.solvers.cg import CG
from pardyn.solvers.deflated import Deflated
from pardyn.solvers.multigrid import Multigrid
from pardyn.solvers.pipelined import PipelinedCG
from pardyn.solvers.solver import Solver, solver
from pardyn.tuning.brackets import Brackets
from pardyn.tuning.diagnose import diagnose
from pardyn.tuning.experiments import Divergence, force_error, liapunov
from pardyn.tuning.probe import poisson_brackets
from pardyn.tuning.tune import tune
