"""Quantities against closed forms, their gradients, and the balance that their fluxes share."""

import csv

import numpy as np
import pytest
from cases import busy_problem
from hypothesis import given, settings
from hypothesis import strategies as st
from support import discretised

from bcp_dolfinx import InputError, Problem, solve
from bcp_dolfinx.running.taylor import taylor_test

UNCHECKED = {"solver.check": "off"}
THROUGH = {
    "control.walls": "slip",
    "equation.capacity": 1.7,
    "boundary": [
        {"flux": "0.1*x"},
        {"where": "left", "inflow": "1 + y"},
        {"where": "right", "inflow": 0.2},
        {"where": "top", "transfer": 2, "ambient": "x"},
        {"where": "bottom", "within": "x < 0.5", "value": "x"},
    ],
}
STEADY = {"time.steady": True, "equation.source": "x", "cost.target": "x*y"}
RULES = {name: {"time.scheme": name} for name in ("semi-implicit", "crank-nicolson", "damped")}
RULES["steady"] = STEADY


def values_of(state, quantities, **mesh):
    """Of a state that never changes, since its source balances its diffusion."""
    problem = Problem(
        mesh={"rectangle": [[0, 0], [2, 1]], "cells": [16, 8], "degree": 2} | mesh,
        time={"end": 1e-12, "steps": 1},
        equation={"diffusion": 1, "initial": state},
        boundary=[{"flux": 0}],
        quantity=[{"name": f"q{i}"} | one for i, one in enumerate(quantities)],
        solver={"check": "off"},
    )
    return list(solve(problem, simulate=True).summary["quantities"].values())


def test_values_on_the_domain_on_cells_and_on_the_boundary():
    expected = [
        ({"of": "integral"}, 8 / 3 + 1),
        ({"of": "mean", "within": "x < 1"}, 1 / 3 + 1 / 2),
        ({"of": "mean", "where": "top", "when": "average"}, 4 / 3 + 1),
        ({"of": "variance", "where": "right"}, 1 / 12),
        ({"of": "variance"}, 64 / 45 + 1 / 12),
        ({"of": "misfit", "target": "x^2", "where": ["left", "right"]}, 1 / 3),
        ({"of": "peak", "where": "bottom", "within": "x < 1"}, 1),
        ({"of": "peak"}, 5),
    ]
    quantities, values = zip(*expected, strict=True)
    assert values_of("x^2 + y", quantities) == pytest.approx(values, rel=1e-8)


def test_the_mix_norm_of_a_wave_on_each_kind_of_part():
    parts = [{}, {"within": "x < 1"}, {"where": "top"}]
    found = values_of("300 + cos(pi*x)", [{"of": "mix-norm"} | part for part in parts])
    assert found == pytest.approx(np.array([1, 0.5, 1]) / np.pi**2, rel=1e-4)
    [periodic] = values_of("sin(pi*x)", [{"of": "mix-norm"}], periodic=["x", "y"])
    assert periodic == pytest.approx(1 / np.pi**2, rel=1e-4)


def test_fluxes_through_a_slab_are_its_heat_flow(tmp_path):
    """2 y'' = -4 with y(0) = 0 and y(1) = 1, so that y = 2x - x²."""
    problem = Problem(
        defaults="physical",
        mesh={"rectangle": [[0, 0], [1, 3]], "cells": [3, 6]},
        time={"steady": True},
        equation={"diffusion": 2, "source": 4},
        boundary=[{"where": "left", "value": 0}, {"where": "right", "value": 1}],
        quantity=[
            {"name": "cold", "of": "flux", "where": "left"},
            {"name": "third", "of": "flux", "where": "left", "within": "y < 1"},
            {"name": "hot", "of": "flux", "where": "right"},
            {"name": "all", "of": "flux"},
        ],
    )
    summary = solve(problem.replace(UNCHECKED), simulate=True, output=tmp_path).summary
    assert list(summary["quantities"].values()) == pytest.approx([12, 4, 0, 12], abs=1e-10)
    assert summary["balance"]["boundaries"]["left"] == pytest.approx(12)
    assert summary["balance"]["sources"] == pytest.approx(12)
    with (tmp_path / "quantities.csv").open() as file:
        [row] = csv.DictReader(file)
    assert list(row) == ["time", "cold", "third", "hot", "all"]
    assert float(row["cold"]) == pytest.approx(12)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    "quantity",
    [
        {"of": "integral", "within": "x < 0.5"},
        {"of": "variance", "where": "right", "when": "average"},
        {"of": "misfit", "target": "x*y", "when": "average"},
        {"of": "mix-norm", "within": "y > 0.3"},
        {"of": "peak"},
        {"of": "flux", "where": "bottom", "when": "average"},
        {"of": "flux", "where": ["bottom", "top"]},
    ],
    ids=lambda quantity: "-".join(map(str, quantity.values())),
)
def test_gradients_of_goals(quantity, rule):
    alone = {"cost.tracking_weight": 0, "cost.terminal_weight": 0, "cost.control_weight": 1e-9}
    goal = {"quantity": [quantity | {"name": "q", "goal": "maximise", "weight": 3}]}
    walls = {"boundary.1.wall": "slip", "boundary.2.wall": "slip"}
    problem = busy_problem("square", THROUGH, walls, RULES[rule], alone, goal, {"mesh.degree": 2})
    with discretised(problem) as discrete:
        assert taylor_test(discrete).orders[-2:] == pytest.approx([2, 2], abs=0.15)


@pytest.mark.parametrize("walls", [THROUGH, {}], ids=["inflow", "open"])
def test_the_gradient_of_what_the_flow_carries_out(walls):
    goal = {"name": "q", "of": "flux", "where": "right", "when": "average", "goal": "minimise"}
    options = {"quantity": [goal | {"weight": 100}], "control.initial": [2, 0]}
    with discretised(busy_problem("square", walls, RULES["damped"], options)) as discrete:
        assert taylor_test(discrete).orders[-2:] == pytest.approx([2, 2], abs=0.15)


@settings(derandomize=True, deadline=None, max_examples=14, database=None)
@given(
    domain=st.sampled_from(["square", "square", "cube"]),
    rule=st.sampled_from(list(RULES)),
    degree=st.sampled_from([1, 2]),
    capacity=st.sampled_from([1.7, "1 + x"]),
    speed=st.floats(-2, 2),
)
def test_the_balance_closes(domain, rule, degree, capacity, speed):
    flow = [f"{speed}*(1 + y)", "x", 0][: 3 if domain == "cube" else 2]
    flux = {"name": "out", "of": "flux", "where": "right", "when": "average"}
    options = {"mesh.degree": degree, "equation.capacity": capacity, "control.initial": flow}
    problem = busy_problem(domain, THROUGH, RULES[rule], options, UNCHECKED, {"quantity": [flux]})
    summary = solve(problem, simulate=True).summary
    balance = summary["balance"]
    assert abs(balance["unexplained"]) < 1e-10 * sum(map(abs, balance["boundaries"].values()))
    left = summary["quantities"]["out"] * problem.time.end
    assert left == pytest.approx(balance["boundaries"]["right"], abs=1e-12)


def test_what_comes_in_is_the_flow_times_the_inflow_value():
    options = {"control.initial": [3, 0], "boundary.1.inflow": 5} | UNCHECKED | RULES["damped"]
    balance = solve(busy_problem("square", THROUGH, options), simulate=True).summary["balance"]
    assert balance["boundaries"]["left"] == pytest.approx(-1.7 * 3 * 5 * 0.4, rel=1e-10)


def test_a_goal_to_maximise_is_subtracted_and_beats_rest():
    goal = {"name": "kept", "of": "mean", "within": "x < 0.5", "goal": "maximise", "weight": 4}
    options = {"cost.tracking_weight": 0, "cost.terminal_weight": 0, "quantity": [goal]}
    summary = solve(busy_problem("square", {"control.walls": "slip"}, options, UNCHECKED)).summary
    assert summary["cost"]["kept"] == pytest.approx(-4 * summary["quantities"]["kept"])
    assert summary["cost"]["total"] < summary["at_rest"]["cost"] < 0
    assert summary["quantities"]["kept"] > summary["at_rest"]["quantities"]["kept"]


@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        ({"of": "mean", "where": "lid"}, "quantity.0.where: .*no boundary part 'lid'"),
        ({"of": "mean", "within": "x > 7"}, "quantity.0.within: .* no coarse cell"),
        ({"of": "flux", "where": "left"}, "quantity.0.where: left is periodic"),
    ],
)
def test_a_place_that_does_not_exist_is_refused(quantity, message):
    with pytest.raises(InputError, match=message):
        values_of("x", [quantity], periodic=["x"])
