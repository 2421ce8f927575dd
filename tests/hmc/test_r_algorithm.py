import numpy as np
import pytest

import pardyn
from pardyn import GaugeAction, Quarks, RAlgorithm, Staggered, Wilson
from pardyn.actions.pseudofermion import Determinant, Inverse


def test_noise_and_forces_come_at_their_times(monkeypatch):
    """In units of the step: noise at (1 − w)/2, and every force at ½ with weight w."""
    time, events = [0.0], []

    def spy(kind, method, note):
        original = getattr(kind, method)
        monkeypatch.setattr(
            kind, method, lambda self, *arguments: (note(self, *arguments), original(self, *arguments))[1]
        )

    spy(pardyn.GaugeField, "drift", lambda _, __, step: time.append(time[-1] + step / 0.1))
    spy(Inverse, "draw", lambda term, _, noise: events.append((f"noise {term.name}", time[-1], noise.purpose)))
    for kind in (Inverse, GaugeAction, Determinant):
        spy(
            kind,
            "add_force",
            lambda term, _, __, weight: events.append((f"force {term.name}", time[-1], -weight / 0.1)),
        )

    forces = [Quarks(Staggered(mass=0.5), "s", 1), GaugeAction(5.0), Quarks(Wilson(mass=0.5, csw=1), "w", 3)]
    RAlgorithm(forces, 2, length=0.2).update(pardyn.GaugeField.hot(pardyn.Lattice((4, 4, 4, 4)), 1), 1)
    names, times, details = zip(*events[8:], strict=True)
    assert names == (
        "noise w.0",
        "noise w.1",
        "noise s",
        "force gauge",
        "force w:det",
        "force w.0",
        "force w.1",
        "force s",
    )
    assert times == pytest.approx([1.125, 1.125, 1.375, 1.5, 1.5, 1.5, 1.5, 1.5])
    assert details[3:] == pytest.approx([1, 1, 0.75, 0.75, 0.25])
    assert len({event[2] for event in events if "noise" in event[0]}) == 6
    assert time[-1] == pytest.approx(2)


def test_it_says_that_it_is_inexact(formula_links):
    result = RAlgorithm([GaugeAction(5.0), Quarks(Wilson(mass=0.5), "w", 1)], 3).update(formula_links, 1)
    assert result.accepted
    assert np.isnan(result.delta_h)


def test_parts_of_quarks_are_refused():
    with pytest.raises(pardyn.InputError, match="whole"):
        RAlgorithm([GaugeAction(5.0), Quarks(Wilson(mass=0.5), "w", 1).select(":0")], 3)
