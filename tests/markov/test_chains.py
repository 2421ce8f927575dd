"""Cumulants, finite chains, random walks, perfect sampling, and HMC on arrays."""

from itertools import count, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import pardyn
from pardyn import FiniteChain
from pardyn.markov import arrays, perfect
from pardyn.markov.acceptance import mean_acceptance


def test_cumulants_of_a_poisson_distribution():
    counts = np.arange(60)
    assert pardyn.cumulants(counts, 6, stats.poisson(2.5).pmf(counts)) == pytest.approx([2.5] * 6)


@pytest.mark.parametrize("known", [2, 3, 4, 6])
def test_each_edgeworth_term_gains_an_order(known):
    """The mean of exponential variables has a gamma distribution, and C_n = (n − 1)!."""
    xi, cumulants = np.linspace(-4, 4, 81), special.factorial(range(known))

    def error(n):
        exact = stats.gamma(n, loc=-(n**0.5), scale=n**-0.5).pdf(xi)
        return np.abs(pardyn.edgeworth(xi, cumulants, n) - exact).max()

    assert np.log(error(200) / error(800)) / np.log(4) == pytest.approx((known - 1) / 2, abs=0.05)


def test_two_states():
    chain = FiniteChain([[0.9, 0.3], [0.1, 0.7]])
    assert chain.fixed_point == pytest.approx([0.75, 0.25])
    assert (chain.contraction, chain.n_exp, chain.tau_int([0, 1])) == pytest.approx((0.4, -1 / np.log(0.6), 2))
    assert FiniteChain([[0.5, 0.5], [0.5, 0.5]]).n_exp == pytest.approx(0, abs=0.03)


@given(st.integers(0, 1000), st.integers(3, 7), st.sampled_from(["metropolis", "barker"]))
def test_balanced_steps_compose_to_the_same_fixed_point(seed, states, test):
    random = np.random.default_rng(seed)
    weights = random.dirichlet(np.ones(states))
    first, second = (FiniteChain.metropolis(weights, random.dirichlet(np.ones(states), states).T, test) for _ in "12")
    both = second @ first
    assert first.has_detailed_balance()
    assert not both.has_detailed_balance(weights)
    assert both.fixed_point == pytest.approx(weights)
    difference = weights - random.dirichlet(np.ones(states))
    assert np.abs(both.matrix @ difference).sum() <= (1 - both.contraction) * np.abs(difference).sum() + 1e-15
    assert np.exp(-1 / both.n_exp) <= 1 - both.contraction + 1e-15


@pytest.mark.parametrize("test", ["metropolis", "barker"])
def test_a_walk_has_the_mean_and_the_autocorrelation_of_its_matrix(test):
    action, ring = np.array([0, 1.5, 0.3, 2, 1]), (np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0)) / 2
    chain = FiniteChain.metropolis(np.exp(-action), ring, test)
    walk = pardyn.metropolis(
        action.item,
        lambda state, random: (state + (1 if random.random() < 0.5 else -1)) % 5,
        0,
        60_000,
        acceptance=test,
    )
    mean, found = pardyn.estimate(walk), pardyn.autocorrelation(walk)
    assert abs(mean.mean - chain.fixed_point @ range(5)) < 3 * mean.error < abs(mean.mean - 2)
    assert abs(found.tau_int - chain.tau_int(range(5))) < 3 * found.tau_int_error


def test_mean_acceptance():
    delta_h = np.random.default_rng(1).normal(0.4, 0.8**0.5, 400_000)
    assert mean_acceptance(0.8) == pytest.approx(np.minimum(1, np.exp(-delta_h)).mean(), abs=2e-3)
    assert mean_acceptance(0.8, "barker") == pytest.approx(special.expit(-delta_h).mean(), abs=2e-3)


def test_perfect_samples_need_their_old_random_numbers(monkeypatch):
    chain = FiniteChain([[0.5, 1], [0.5, 0]])

    def likelihood():
        return stats.binomtest(sum(chain.sample(seed) for seed in range(1000)), 1000, 1 / 3).pvalue

    assert likelihood() > 0.01
    calls, honest = count(), perfect.generator
    monkeypatch.setattr(perfect, "generator", lambda seed, _: honest(seed, next(calls) // 2))
    assert likelihood() < 1e-6


def link_sum(spins):
    return sum((spins * np.roll(spins, 1, axis)).sum(axis=(-2, -1)) for axis in (-2, -1))


def test_ising_against_enumeration():
    sums = link_sum(np.reshape(list(product((1, -1), repeat=9)), (-1, 3, 3)))
    exact = np.average(sums, weights=np.exp(0.3 * sums))
    assert exact == pytest.approx(8.889148, abs=1e-6)
    drawn = link_sum(np.array([pardyn.ising((3, 3), 0.3, seed) for seed in range(600)]))
    print(drawn.mean(), stats.sem(drawn))
    assert abs(drawn.mean() - exact) < 3 * stats.sem(drawn)


def quartic_deviation():
    options = {"scheme": "leapfrog", "steps": 1, "length": 0.9, "refresh_angle": 0.55}
    samples = pardyn.hybrid_monte_carlo(lambda q: q**4 / 4, lambda q: q**3, 0.0, 40_000, **options)
    mean = pardyn.estimate(samples.positions**2)
    print(mean)
    return abs(mean.mean - 2 * special.gamma(0.75) / special.gamma(0.25)) / mean.error


def test_quartic_oscillator_under_partial_refresh():
    assert quartic_deviation() < 3


def test_quartic_oscillator_is_wrong_without_the_flip(monkeypatch):
    monkeypatch.setattr(arrays._Vector, "assign", lambda self, x, by=1.0: np.copyto(self.values, abs(by) * x.values))
    assert quartic_deviation() > 5


def test_a_blow_up_is_rejected():
    with pytest.warns(UserWarning, match="no trajectory"):
        samples = pardyn.hybrid_monte_carlo(lambda q: (q**4).sum(), lambda q: 4 * q**3, [9.0, 9.0], 3, length=50)
    assert (samples.positions == 9).all()
    assert (samples.delta_h == np.inf).all()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: FiniteChain([[0.9, 0.1], [0.3, 0.7]]), "transpose"),
        (lambda: FiniteChain([[1.5, 0], [-0.5, 1]]), "not stochastic"),
        (lambda: FiniteChain([[np.nan]]), "not stochastic"),
        (lambda: FiniteChain([[1], [0, 1]]), "square"),
        (lambda: FiniteChain([[0, 1], [1, 0]]).n_exp, "not ergodic"),
        (lambda: FiniteChain(np.eye(3)).fixed_point, "not ergodic"),
        (lambda: FiniteChain([[1, 0.5], [0, 0.5]]).sample(1), "not ergodic"),
        (lambda: FiniteChain(np.eye(3)) @ FiniteChain([[1]]), "compose"),
        (lambda: FiniteChain([[1]]).tau_int([2]), "constant"),
        (lambda: FiniteChain.metropolis([1, 0], np.eye(2)), "weights"),
        (lambda: pardyn.coupling_from_the_past(lambda state, _: 1 - state, [0, 1], 1, longest=8), "not met"),
        (lambda: pardyn.ising((3, 3), -1, 1), "ferromagnet"),
        (lambda: pardyn.cumulants([]), "values"),
        (lambda: pardyn.edgeworth(0, pardyn.cumulants([1, 1]), 5), "constant"),
        (lambda: pardyn.metropolis(lambda _: np.inf, None, 0, 1), "start"),
        (lambda: pardyn.hybrid_monte_carlo(np.sum, np.sum, [1, 2], 1), "gradient"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(pardyn.PardynError, match=words):
        make()
