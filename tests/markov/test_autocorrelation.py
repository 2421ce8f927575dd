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
    assert pardyn.estimate([1.0, 2.0]) == pardyn.Estimate(1.5, None, None)
    assert pardyn.estimate([0.1] * 10) == pardyn.Estimate(0.1, 0.0, 0.5)
    assert np.isfinite(pardyn.estimate([1e260, 1, 1, 1, 1, 1]).error)
    for series in ([], [1.0, np.nan]):
        with pytest.raises(pardyn.InputError):
            pardyn.estimate(series)
