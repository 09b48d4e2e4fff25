"""Derivatives through a Darcy flow, and their independence of ranks, restarts and memory."""

import json
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from aquifers import CASES, GOALS, aquifer, figures
from support import HELPERS, discretised, run_python

from bcp_dolfinx import ReducedCost, solve
from bcp_dolfinx.model.planned import plan_problem
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.runtime.grid import guarded


@pytest.mark.parametrize(
    ("case", "time_groups"), [("rates", 2), ("positions", 1), ("conductivity", 1)]
)
def test_taylor_tests_pass_on_two_ranks_with_the_cost_and_gradient_of_one(case, time_groups):
    serial = figures(CASES[case], MPI.COMM_SELF)
    child = run_python(HELPERS / "aquifers.py", case, time_groups, ranks=2)
    assert child.returncode == 0, child.stderr
    *found, order = json.loads(child.stdout)
    assert found == pytest.approx(serial, rel=1e-8)
    assert order == pytest.approx(2, abs=0.1)


def test_species_that_share_their_matrices_have_the_exact_gradient():
    problem = aquifer(
        {"time.steps": 4},
        species=[{"name": "one"}, {"name": "other", "initial": "x/100"}],
        variable=[{"name": "q", "varies": ["time"], "intervals": 2, "initial": "3 - t/10"}],
        well=[{"name": "a", "at": [30, 21], "rate": "q + 0.5", "inflow": {"one": 1, "other": 0}}],
        quantity=[{"name": "met", "of": "integral", "field": "one*other", "goal": "maximise"}],
    )
    slope, quotient = slope_and_quotient(problem, 1e-4)
    assert slope == pytest.approx(quotient, rel=1e-6)


def test_a_flow_that_is_linear_in_the_rates_is_no_field_of_the_run():
    with discretised(CASES["rates"]) as discrete:
        assert list(discrete.model.system.fields) == ["state"]


def slope_and_quotient(problem, step, one_sided=False):
    with ReducedCost(problem) as cost:
        start = cost.initial()
        direction = np.random.default_rng(0).uniform(0.5, 1, start.shape)
        slope = np.vdot(cost.derivative(start), direction)
        ends = [cost.value(start + h * direction) for h in (step, 0 if one_sided else -step)]
    return slope, (ends[0] - ends[1]) / (step if one_sided else 2 * step)


@pytest.mark.filterwarnings("ignore:This control breaks")
@pytest.mark.parametrize("span", [None, [0, 5]])
def test_the_gradient_is_exact_where_the_flow_stops(span):
    """At a kink it is the mean of the two slopes, or the one within a range."""
    problem = aquifer(
        {"boundary.0.pressure": 10} if span is None else {},
        variable=[{"name": "q"} | ({"range": span} if span else {})],
        well=[{"name": "a", "at": [30, 21], "rate": "q", "inflow": 2}],
        quantity=GOALS[:1],
    )
    slope, quotient = slope_and_quotient(problem, 1e-6, span is not None)
    assert slope == pytest.approx(quotient, rel=1e-4)


@pytest.mark.parametrize("time", [{"steady": True}, {"end": 60, "steps": 6}], ids=["steady", "not"])
def test_the_gradient_is_exact_under_buoyancy(time):
    problem = aquifer(
        {"flow.force": [0, "-0.02*state"], "equation.dispersivity": [8, 2]},
        time=time,
        variable=[{"name": "q", "initial": 2}],
        well=[{"name": "a", "at": [30, 21], "rate": "q", "inflow": 1}],
        quantity=GOALS[:1],
    )
    slope, quotient = slope_and_quotient(problem, 1e-4)
    assert slope == pytest.approx(quotient, rel=1e-6)


@pytest.mark.parametrize("case", ["rates", "positions", "conductivity"])
def test_a_search_that_is_resumed_ends_as_one_that_was_not_stopped(case, tmp_path):
    problem = CASES[case].replace({"solver.max_iterations": 4, "solver.check": "off"})
    whole = solve(problem)
    solve(problem, output=tmp_path, callback=lambda row: row.iteration == 2)
    resumed = solve(problem, output=tmp_path, resume=True)
    assert resumed.cost == pytest.approx(whole.cost, rel=1e-8)
    assert whole.cost < whole.history[2].cost


@pytest.mark.parametrize("case", ["rates", "positions", "conductivity"])
def test_checkpoints_leave_the_gradient_as_it_is(case):
    def derivative(**rationing):
        with guarded(MPI.COMM_SELF) as ranks:
            planned = plan_problem(CASES[case], ranks)
            planned = replace(planned, strategy=replace(planned.strategy, **rationing))
            discrete = DiscreteProblem(planned, ranks)
            point = discrete.objective.evaluate(discrete.at_rest())
            found = discrete.objective.derivative(point).extra
            return found.copy(), discrete.model.sweeps.recomputed_steps

    (plain, none), (rationed, some) = derivative(), derivative(segment=2, store_data=False)
    assert none == 0 < some
    assert rationed == pytest.approx(plain, rel=1e-8, abs=1e-10 * abs(plain).max())
