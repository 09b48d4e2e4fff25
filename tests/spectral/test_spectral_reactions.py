"""Reactions at the nodes and steady states, against exact solutions."""

import numpy as np
import pytest

from bcp_dolfinx.spectral.box import Axis, Box
from bcp_dolfinx.spectral.exponential import Transport
from bcp_dolfinx.spectral.reactions import Rates, react
from bcp_dolfinx.spectral.steady import settle
from bcp_dolfinx.spectral.transport import Layout


def binary(k):
    """a' = b' = -k a b, with k as the one variable."""

    def kinetics(time, y):
        a, b = y
        return Rates(np.array([-k * a * b] * 2), np.array([[-k * b, -k * a, -a * b]] * 2))

    return kinetics


def logistic(rate):
    return lambda time, y: Rates(rate * y * (1 - y), rate * (1 - 2 * y)[None])


def test_a_binary_reaction_converges_at_second_order():
    start, errors = np.array([[1.0], [0.4]]), []
    for steps in (16, 32):
        y = start
        for _ in range(steps):
            y = react(binary(3.0), 0.0, 1 / steps, y).values
        errors.append(abs(y[1, 0] - 0.6 * 0.4 / (np.exp(3 * 0.6) - 0.4)))
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("k", [10.0, 1e3, 1e6, 1e9])
def test_a_stiff_reaction_stops_when_one_species_runs_out(k):
    y = np.random.default_rng(0).random((2, 500)) ** 3
    y[1, :10], y[1, 10:20] = y[0, :10], 0
    found = react(binary(k), 0.0, 1.0, y).values
    assert found.min() > -1e-12
    assert found == pytest.approx(y - y.min(axis=0), abs=2 / k**0.5)


def test_a_fast_growth_is_followed_and_a_blow_up_gives_nan():
    y = np.array([[1e-6]])
    assert react(logistic(30.0), 0.0, 1.0, y).values == pytest.approx(1, abs=1e-3)
    assert np.isnan(react(lambda t, y: Rates(y**2, 2 * y[None]), 0.0, 2.0, y + 1).values).all()


@pytest.mark.parametrize("k", [2.0, -1.2])  # the second takes several substeps
def test_the_derivatives_are_those_of_the_step(k):
    y, step = np.array([[0.5, 0.2], [0.4, 0.7]]), 1e-6
    slopes = react(binary(k), 0.0, 1.0, y).slopes
    for column, (*dy, dk) in enumerate(step * np.eye(3)):
        ends = [react(binary(k + s * dk), 0.0, 1.0, y + s * np.c_[dy]).values for s in (1, -1)]
        assert slopes[:, column] == pytest.approx((ends[0] - ends[1]) / (2 * step), abs=1e-7)


@pytest.fixture
def stirred():
    box = Box([Axis(0, 1, 16, False), Axis(0, 1, 16, True)])
    x, y = np.pi * box.points.T
    flow = np.array([2 * np.sin(x) * np.cos(2 * y), -np.cos(x) * np.sin(2 * y)])
    return x, flow, Transport(Layout(box), flow, 0.02, 0.0)


def test_a_steady_state_with_a_source_alone_keeps_its_initial_mean(stirred):
    x, flow, transport = stirred
    source = 0.02 * np.pi**2 * np.cos(x) - np.pi * flow[0] * np.sin(x)
    rates = Rates(source[None], np.zeros((1, 1, len(x))))
    found, _ = settle([transport], lambda t, y: rates, np.full((1, len(x)), 3.0), is_linear=True)
    assert found[0] == pytest.approx(3 + np.cos(x), abs=1e-10)


def test_a_steady_state_is_the_stable_one_and_keeps_what_reactions_keep(stirred):
    x, _, transport = stirred
    seed = 1e-3 * (1.5 + np.cos(x))[None]
    assert settle([transport], logistic(2.0), seed, is_linear=False)[0] == pytest.approx(1)
    start = np.array([1 + np.cos(x), 0.3 + 0 * x])
    found, _ = settle([transport] * 2, binary(5.0), start, is_linear=False)
    assert found - [[0.7], [0]] == pytest.approx(0, abs=1e-9)
