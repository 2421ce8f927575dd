import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pardyn.lattice.sums import Sum
from pardyn.lattice.world import World
from pardyn.simd.program import Routine


def exact_sum(terms):
    terms = np.array(terms, float)
    total = Sum(World(), terms.ctypes.data, terms.size)
    Routine(total.steps).run()
    return total.result.value


@given(st.lists(st.floats(-1e300, 1e300), max_size=50), st.randoms())
def test_sum_is_exact_and_independent_of_order(terms, random):
    total = exact_sum(terms)
    assert abs(total - math.fsum(terms)) <= math.ulp(total)
    assert exact_sum(random.sample(terms, len(terms))) == total


def test_the_largest_and_smallest_terms():
    largest = math.nextafter(2.0**1006, 0)
    assert exact_sum([largest] * 1024 + [-5e-324] + [-largest] * 1024) == -5e-324


def test_cancellation_across_blocks():
    large = np.random.default_rng(0).normal(size=5000) * 10.0 ** np.linspace(-200, 200, 5000)
    assert exact_sum([*large, 5e-324, *-large[::-1]]) == 5e-324


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf, 2.0**1006])
def test_a_term_that_is_not_finite_shows(bad):
    assert math.isnan(exact_sum([1.0] * 2000 + [bad]))
