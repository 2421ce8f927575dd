"""BCH and shadow Hamiltonians, against the paper's series and its recursion."""

from fractions import Fraction
from functools import reduce
from itertools import product
from math import factorial

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import pardyn
from pardyn import Lie, Scheme, bch, shadow
from pardyn.markov.integrator import SCHEMES, Drift, evaluations, schedule


def nested(word, **letters):
    """BAAB = [B,[A,[A,B]]]."""
    return reduce(lambda inner, letter: letters[letter].commutator(inner), word[-2::-1], letters[word[-1]])


def test_the_series_of_the_paper():
    a, b = Lie.generators("AB", 5)

    def c(word):
        return nested(word, A=a, B=b)

    first, second = c("AB").commutator(c("AAB")), c("AB").commutator(c("BAB"))
    fifth = -c("AAAAB") - 4 * c("BAAAB") + 4 * c("BBAAB") + c("BBBAB") - 6 * first - 2 * second
    assert bch(a, b) == a + b + c("AB") / 2 + (c("AAB") - c("BAB")) / 12 - c("BAAB") / 24 + fifth / 720
    fifth = 7 * c("AAAAB") + 28 * c("BAAAB") + 32 * c("BBAAB") + 8 * c("BBBAB") + 12 * first - 16 * second
    assert bch(a / 2, b, a / 2) == a + b - (c("AAB") + 2 * c("BAB")) / 24 + fifth / 5760
    assert bch(a, b) != bch(b, a)
    assert repr(bch(*Lie.generators("AB", 3))) == "1 A + 1 B + 1/2 [A,B] + 1/12 [A,[A,B]] + 1/12 [[A,B],B]"


def test_order_eight_by_the_recursion_with_bernoulli_numbers():
    a, b = Lie.generators("AB", 8)
    c = {1: a + b}
    for n in range(1, 8):
        total = (a - b).commutator(c[n]) / 2
        for m in range(2, n + 1, 2):
            weight = Fraction(*sympy.bernoulli(m).as_numer_denom()) / factorial(m)
            for ks in (ks for ks in product(range(1, n - m + 2), repeat=m) if sum(ks) == n):
                total += reduce(lambda inner, k: c[k].commutator(inner), ks, a + b) * weight
        c[n + 1] = total / (n + 1)
    assert bch(a, b) == reduce(Lie.__add__, c.values())


def test_the_basis_spans_what_it_names():
    letters = dict(zip("ABC", Lie.generators("ABC", 5), strict=True))
    element = bch(*letters.values())

    def value(text):
        return parsed(text, letters, Lie.commutator)

    assert reduce(Lie.__add__, (value(name) * factor for name, factor in element.terms.items())) == element


def parsed(text, atoms, bracket):
    stack = []
    for token in text.translate({ord(mark): " ) " if mark in "]}" else " " for mark in "[]{},"}).split():
        if token == ")":
            stack[-2:] = [bracket(*stack[-2:])]
        else:
            stack.append(atoms[token])
    return stack[0]


q, p = sympy.symbols("q p")
S, S1, S2 = (sympy.Function(name)(q) for name in ("S", "S1", "S2"))


def in_one_dimension(terms):
    atoms = {"S": S, "S1": S1, "S2": S2, "T": p**2 / 2}

    def poisson(a, b):
        return a.diff(p) * b.diff(q) - a.diff(q) * b.diff(p)

    return sympy.expand(sum(sympy.Rational(value) * parsed(name, atoms, poisson) for name, value in terms.items()))


def test_leapfrog():
    found, (_, s1, s2, s3, s4) = shadow("leapfrog", 4), (S.diff(q, n) for n in range(5))
    assert found.order == 2
    assert in_one_dimension(found.terms[2]) == sympy.expand((2 * p**2 * s2 - s1**2) / 24)
    fourth = (-(p**4) * s4 + 6 * p**2 * (s1 * s3 + 2 * s2**2) - 3 * s1**2 * s2) / 720
    assert in_one_dimension(found.terms[4]) == sympy.expand(fourth)


@given(st.fractions(0, Fraction(1, 2), max_denominator=50))
def test_omelyan(x):
    expected = {"{S,{S,T}}": (6 * x**2 - 6 * x + 1) / 12, "{T,{S,T}}": (1 - 6 * x) / 24}
    assert shadow(Scheme.omelyan(x)).terms[2] == {name: value for name, value in expected.items() if value}


@pytest.mark.parametrize("m", [1, 2, 7])
def test_two_timescales(m):
    expected = {"{S1,{S1,T}}": 1, "{S1,{S2,T}}": 2, "{T,{S1,T}}": 2}
    expected |= {"{S2,{S2,T}}": Fraction(1, m**2), "{T,{S2,T}}": Fraction(2, m**2)}
    found = shadow([("leapfrog", 5), ("leapfrog", m)]).terms[2]
    assert found == {name: -Fraction(value) / 24 for name, value in expected.items()}


def test_the_nested_shadow_is_that_of_the_moves_that_a_run_makes():
    levels = ((Scheme.omelyan(Fraction(1, 5)), 1), (SCHEMES["leapfrog"], 2))
    *actions, kinetic = Lie.generators(["S1", "S2", "T"], 5)
    moves = schedule(levels, Fraction(1))
    flat = bch(*((kinetic if isinstance(move, Drift) else actions[move.level]) * move.time for move in moves))
    terms = shadow(levels, 4).terms
    assert in_one_dimension(flat.terms) == in_one_dimension({"S1": 1, "S2": 1, "T": 1, **terms[2], **terms[4]})


def triple_jump(scheme, order):
    """Yoshida's composition, which gains two orders."""
    outer = 1 / (2 - 2 ** (1 / (order + 1)))
    kicks, drifts = [0.0], []
    for weight in (outer, 1 - 2 * outer, outer):
        kicks[-1:] = [kicks[-1] + weight * scheme.kicks[0], *(weight * kick for kick in scheme.kicks[1:])]
        drifts += [weight * drift for drift in scheme.drifts]
    return Scheme(kicks, drifts)


def test_orders():
    assert [shadow(name).order for name in SCHEMES] == [2, 2, 4, 4]
    assert shadow([("force-gradient", 1), ("omelyan4", 2), ("force-gradient", 1)]).order == 4
    assert shadow([("omelyan4", 1), ("omelyan", 3)]).order == 2
    assert shadow(triple_jump(triple_jump(SCHEMES["leapfrog"], 2), 4)).order == 6


@given(st.lists(st.tuples(st.sampled_from([*SCHEMES.values(), Scheme.omelyan(0)]), st.integers(1, 3)), max_size=3))
def test_counted_evaluations(levels):
    moves = list(schedule(levels, 1.0))
    kicks = [move for move in moves if not isinstance(move, Drift)]
    forces = [sum(1 + bool(kick.displacement) for kick in kicks if kick.level == n) for n in range(len(levels))]
    assert evaluations(levels) == (forces, len(moves) - len(kicks))


def test_the_oscillator_is_unstable_beyond_two():
    leapfrog = Scheme.named("leapfrog")
    assert leapfrog.stability_limit == pytest.approx(2)
    assert (leapfrog.growth(1.99), leapfrog.growth(2.5)) == pytest.approx((0, np.log(4)))


@pytest.mark.filterwarnings("ignore:no trajectory")
@pytest.mark.parametrize("name", ["leapfrog", "omelyan", "force-gradient"])
def test_energy_grows_at_the_predicted_rate(name):
    def delta_h(step, steps):
        options = {"scheme": name, "steps": steps, "length": step * steps}
        return pardyn.hybrid_monte_carlo(lambda q: q * q / 2, lambda q: q, 1.0, 1, **options).delta_h[0]

    limit = SCHEMES[name].stability_limit
    assert abs(delta_h(0.99 * limit, 500)) < 100
    rate = np.log(delta_h(1.1 * limit, 80) / delta_h(1.1 * limit, 60)) / 40
    assert rate == pytest.approx(SCHEMES[name].growth(1.1 * limit), rel=1e-6)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Scheme([0.4, 0.6], [1]), "not symmetric"),
        (lambda: Scheme([0.5, 0.5], [0.9]), "sum to 0.9"),
        (lambda: Scheme([0.5, 0.5], [0.5, 0.5]), "one more"),
        (lambda: Scheme([np.nan, np.nan], [1]), "finite"),
        (lambda: Scheme([0.5, 0.5], [1], gradient=0.1), "middle"),
        (lambda: shadow("euler"), "unknown"),
        (lambda: shadow([]), "no level"),
        (lambda: shadow("leapfrog", 1000), "order"),
        (lambda: bch(Lie.generators("A", 2)[0], Lie.generators("B", 2)[0]), "different algebras"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(pardyn.InputError, match=words):
        make()
