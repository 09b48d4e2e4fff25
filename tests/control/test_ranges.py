"""The projection on a range and a rate, against SciPy's SLSQP."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, minimize

from bcp_dolfinx.control.ranges import Range
from bcp_dolfinx.runtime.timeline import Timeline


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    rows=st.integers(2, 9),
    ends=st.sampled_from([(-np.inf, np.inf), (-0.5, 1.0), (0.0, 0.1), (2.0, 5.0), (1.0, 1.0)]),
    rate=st.floats(0.1, 20),
)
def test_the_projection_is_the_nearest_schedule(seed, rows, ends, rate):
    timeline = Timeline(1.0, 13, rows)
    span, wanted = Range(*ends, rate, timeline), 2 * np.random.default_rng(seed).normal(size=rows)
    nearest = span.nearest(wanted[:, None])
    found, weights, most = nearest.values[:, 0], timeline.durations, span.changes
    assert (found.clip(*ends) == found).all()
    assert (np.abs(np.diff(found)) <= most * (1 + 1e-12)).all()
    assert np.abs(np.diff(found))[nearest.at_rate[1:, 0]] == pytest.approx(
        most[nearest.at_rate[1:, 0]]
    )
    expected = minimize(
        lambda q: weights @ (q - wanted) ** 2,
        np.full(rows, np.clip(0, *ends)),
        jac=lambda q: 2 * weights * (q - wanted),
        bounds=[ends] * rows,
        constraints=LinearConstraint(np.diff(np.eye(rows), axis=0), -most, most),
        method="SLSQP",
        tol=1e-14,
    )
    assert found == pytest.approx(expected.x, abs=1e-5)
