import numpy as np
import pyerrors
import pytest
from scipy.signal import lfilter

import pardyn


def autoregressive(rho, count, seed):
    return lfilter([1], [1, -rho], np.random.default_rng(seed).normal(size=count + 500))[500:]


@pytest.mark.parametrize("rho", [0.0, 0.5, 0.9])
def test_against_the_closed_form_and_pyerrors(rho):
    series = autoregressive(rho, 100_000, seed=1)
    ours, theirs = pardyn.estimate(series), pyerrors.Obs([series], ["chain"])
    theirs.gamma_method()
    assert ours.tau_int == pytest.approx((1 + rho) / (1 - rho) / 2, rel=0.1)
    assert (ours.error, ours.tau_int) == pytest.approx((theirs.dvalue, theirs.e_tauint["chain"]), rel=1e-3)


def test_error_bars_cover_the_truth_unlike_naive_ones():
    chains = [autoregressive(0.8, 3000, seed) for seed in range(400)]
    assert np.mean([abs(chain.mean()) < pardyn.estimate(chain).error for chain in chains]) == pytest.approx(
        0.68, abs=0.06
    )
    assert np.mean([abs(chain.mean()) < chain.std() / np.sqrt(3000) for chain in chains]) < 0.4


def test_series_without_an_ordinary_error():
    for series, expected, words in (
        ([1.0, 2.0], (1.5, None, None), "short|only"),
        ([0.1] * 9, (0.1, 0, 0.5), "constant"),
    ):
        with pytest.warns(UserWarning, match=words):
            assert pardyn.estimate(series) == pardyn.Estimate(*expected)
        with pytest.raises(pardyn.InputError, match=words):
            pardyn.autocorrelation(series)
    with pytest.warns(UserWarning, match="too short"):
        pardyn.autocorrelation(autoregressive(0.95, 100, seed=1))
    assert np.isfinite(pardyn.estimate([1e260, 1, 1, 1, 1, 1]).error)
    for series in ([], [1.0, np.nan]):
        with pytest.raises(pardyn.InputError):
            pardyn.estimate(series)


def test_the_errors_of_tau_int_cover_the_truth():
    found = [pardyn.autocorrelation(autoregressive(0.8, 20_000, seed)) for seed in range(400)]
    pulls = np.array([abs(one.tau_int - 4.5) / one.tau_int_error for one in found])
    print(np.mean(pulls < 1), np.mean(pulls < 2))
    assert (np.mean(pulls < 1), np.mean(pulls < 2)) == pytest.approx((0.68, 0.95), abs=0.06)
    assert np.mean([one.tau_exp for one in found]) == pytest.approx(-1 / np.log(0.8), rel=0.03)


def test_the_exponential_time_is_that_of_the_slow_mode():
    found = pardyn.autocorrelation(autoregressive(0.95, 400_000, 1) + 4 * autoregressive(0.3, 400_000, 2))
    assert found.tau_exp == pytest.approx(-1 / np.log(0.95), rel=0.1)
    assert found.tau_int < 0.5 * found.tau_exp


def test_a_derived_quantity_against_pyerrors():
    x = 5 + autoregressive(0.7, 20_000, 1)
    y = x + autoregressive(0.2, 20_000, 2)
    theirs = np.log(pyerrors.Obs([x], ["chain"]) / pyerrors.Obs([y], ["chain"]))
    theirs.gamma_method()
    ours = pardyn.estimate(np.column_stack([x, y]), lambda means: np.log(means[0] / means[1]))
    assert (ours.mean, ours.error) == pytest.approx((theirs.value, theirs.dvalue), rel=1e-3)
    with pytest.raises(pardyn.InputError, match="not finite"):
        pardyn.estimate(np.column_stack([x, y]), lambda means: np.log(-means[0]))
