"""The descent methods and the preconditioner."""

import json
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from least_squares import LeastSquares
from optimiser_runs import KINDS, optima
from support import CHANNEL, DRIFT, HELPERS, discretised, run_python, small_channel

from bcp_dolfinx import SolverError, load_problem, solve
from bcp_dolfinx.optimize.methods.cg import ConjugateGradient
from bcp_dolfinx.optimize.methods.gauss_newton import GaussNewton
from bcp_dolfinx.optimize.methods.interfaces import Iterate, PlainMetric, pair
from bcp_dolfinx.optimize.methods.lbfgs import Lbfgs
from bcp_dolfinx.optimize.methods.line_search import descend
from bcp_dolfinx.optimize.precondition.factory import choose_preconditioner
from bcp_dolfinx.optimize.precondition.payoff import Payoff
from bcp_dolfinx.running.start import swirl

ON = {"solver.preconditioner": "on"}


@settings(derandomize=True, max_examples=25, deadline=None)
@given(seed=st.integers(0, 10**6), method=st.sampled_from(["cg", "lbfgs", "gauss-newton"]))
def test_methods_solve_least_squares_in_any_inner_product(seed, method):
    objective = LeastSquares(seed)
    chosen = {
        "cg": ConjugateGradient(objective),
        "lbfgs": Lbfgs(objective, PlainMetric(objective), pairs=3),
        "gauss-newton": GaussNewton(objective, PlainMetric(objective)),
    }[method]
    current = Iterate(objective, objective.evaluate(np.zeros(objective.size)))
    goal = 1e-10 * current.norm
    for _ in range(200):
        before, (current, _) = current.cost, descend(objective, chosen, current)
        assert current.cost <= before
        if current.norm <= goal:
            break
    assert current.point.control == pytest.approx(objective.minimiser, abs=1e-7)


def test_compact_lbfgs_equals_the_textbook_update():
    objective = LeastSquares(seed=1)
    method = Lbfgs(objective, PlainMetric(objective), pairs=3)
    path = [Iterate(objective, objective.evaluate(np.zeros(objective.size)))]
    for _ in range(5):
        path.append(descend(objective, method, path[-1])[0])
    steps = np.diff([point.point.control for point in path], axis=0)[-3:]
    changes = np.diff([point.derivative for point in path], axis=0)[-3:]
    inverse = np.linalg.inv(objective.mass)
    inverse *= steps[-1] @ changes[-1] / (changes[-1] @ inverse @ changes[-1])
    for s, y in zip(steps, changes, strict=True):
        left = np.eye(objective.size) - np.outer(s, y) / (s @ y)
        inverse = left @ inverse @ left.T + np.outer(s, s) / (s @ y)
    assert method.propose(path[-1]).direction == pytest.approx(inverse @ path[-1].derivative)


@pytest.mark.parametrize("kind", KINDS)
def test_the_preconditioner_is_symmetric_positive_and_admissible(kind):
    with discretised(small_channel(KINDS[kind] | ON)) as discrete:
        objective, random = discrete.objective, np.random.default_rng(0)
        precondition = choose_preconditioner(discrete, pytest.fail)
        assert precondition.adapt(Iterate(objective, objective.evaluate(swirl(discrete))))
        duals = [objective.pool.empty() for _ in range(6)]
        rows = slice(0, objective.pool.rows)
        for dual in duals:
            dual.write(rows, random.normal(size=(rows.stop, discrete.space.width)))
        images = [precondition(dual) for dual in duals]
        gram = np.array([objective.dots(dual, images) for dual in duals])
        assert gram == pytest.approx(gram.T, abs=1e-10 * gram.max())
        assert np.linalg.eigvalsh(gram).min() > 0
        projected = objective.riesz(objective.lower(images[0]))
        size = np.abs(projected.read(rows)).max()
        assert projected.read(rows) == pytest.approx(images[0].read(rows), abs=1e-9 * size)


def test_the_uniform_model_nearly_inverts_the_hessian():
    with discretised(load_problem(DRIFT)) as discrete:
        objective = discrete.objective
        point = objective.evaluate(objective.pool.zeros())
        approximation = choose_preconditioner(discrete, pytest.fail)._approximation
        approximation.build(point, None, 1.0)
        w = swirl(discrete)
        product = objective.gauss_newton(point, w)
        energy = pair(objective, product, w)
        assert energy > 10 * pair(objective, objective.lower(w), w)
        assert pair(objective, product, approximation(product)) == pytest.approx(energy, rel=0.4)


@pytest.fixture(scope="module")
def serial_optima():
    return optima()


def test_every_method_finds_the_same_optimum(serial_optima):
    for costs in serial_optima.values():
        assert costs == pytest.approx([costs[0]] * len(costs), rel=1e-9)


def test_every_method_finds_it_on_any_layout(serial_optima):
    run = run_python(HELPERS / "optimiser_runs.py", 1, 2, ranks=2)
    assert run.returncode == 0, run.stderr
    for layout in json.loads(run.stdout):
        for kind, costs in layout.items():
            assert costs == pytest.approx(serial_optima[kind], rel=1e-9)


@pytest.mark.parametrize(
    ("level", "weight", "most_sweeps", "cost"),
    [(4, 1e6, 200, 3.1045), (4, 1e2, 200, 2.7885), (5, 1e6, 250, 2.8423), (5, 1e8, 400, None)],
)
def test_auto_needs_few_sweeps_on_example_2(level, weight, most_sweeps, cost):
    overrides = {"solver.method": "auto", "solver.tolerance": 5e-8, "cost.tracking_weight": weight}
    result = solve(load_problem("example2", overrides, level=level))
    assert result.status == "converged"
    assert result.summary["sweeps"] <= most_sweeps
    assert cost is None or result.cost == pytest.approx(cost, rel=0.01)
    assert all(new.cost <= old.cost for old, new in pairwise(result.history))


def test_auto_declines_the_preconditioner_where_it_would_not_pay():
    summary = solve(load_problem(CHANNEL)).summary
    assert summary["sweeps"] <= 150
    assert any("without the preconditioner" in note for note in summary["notes"])


@pytest.mark.parametrize("method", ["cg", "lbfgs", "gauss-newton"])
def test_rounding_ends_in_a_stall_with_advice(method):
    overrides = {"solver.method": method, "solver.tolerance": 1e-30}
    result = solve(small_channel(overrides | KINDS["uniform"]))
    assert result.status == "stalled"
    assert result.summary["gradient_ratio"] < 1e-10
    assert any("solver.tolerance" in note for note in result.summary["warnings"])
    assert all(new.cost <= old.cost for old, new in pairwise(result.history))


@pytest.mark.parametrize("method", ["cg", "lbfgs", "gauss-newton"])
def test_sweeps_are_counted_honestly(method, monkeypatch):
    from bcp_dolfinx.engine.block import Block

    steps, counted = [], []
    for name in ("advance", "advance_tangent", "advance_adjoint"):
        step = getattr(Block, name)
        monkeypatch.setattr(Block, name, lambda *a, step=step: steps.append(step(*a)))
    problem = small_channel({"solver.method": method, "solver.max_iterations": 6} | ON)
    result = solve(problem, callback=lambda row: counted.append(len(steps)))
    assert [row.sweeps * problem.time.steps for row in result.history] == counted


def test_crank_nicolson_is_preconditioned_as_well_as_a_scheme_that_damps():
    """Without the bands for alternating controls, this takes several hundred sweeps."""
    options = {"mesh.degree": 2, "time.scheme": "crank-nicolson", "solver.method": "auto"}
    result = solve(load_problem("example2", options | {"solver.check": "off"}, level=4))
    assert result.summary["sweeps"] < 100
    assert result.cost == pytest.approx(6.605, rel=0.01)
    assert result.summary["errors"]["control"] == pytest.approx(0.379, rel=0.05)


def test_a_failed_factorisation_costs_only_the_preconditioner(monkeypatch):
    def fail(*arguments):
        raise SolverError("lost accuracy")

    expected = solve(small_channel({"solver.preconditioner": "off"})).cost
    monkeypatch.setattr("bcp_dolfinx.optimize.precondition.windows.Factor", fail)
    result = solve(small_channel(ON))
    assert result.cost == pytest.approx(expected, rel=1e-9)
    assert any("factorisation failed" in note for note in result.summary["notes"])


def test_the_preconditioner_comes_in_when_plain_progress_is_slow(monkeypatch):
    monkeypatch.setattr(Payoff, "_forecast_by_curvature", lambda *arguments: 0.0)
    overrides = {"solver.method": "auto", "solver.tolerance": 5e-8}
    summary = solve(load_problem("example2", overrides, level=4)).summary
    assert summary["status"] == "converged"
    assert 120 < summary["sweeps"] < 400  # plain L-BFGS needs over 3,000
