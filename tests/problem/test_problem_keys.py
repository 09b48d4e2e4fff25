"""The keys for devices, flows, limits and quantities, and the two sets of defaults."""

import tomllib
from types import SimpleNamespace

import numpy as np
import pytest

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.builtin import rectangle
from bcp_dolfinx.output.identity import differences, identify
from bcp_dolfinx.problem import (
    FileData,
    Formula,
    Problem,
    PythonData,
    components,
    has_goal,
    load_problem,
    parse_overrides,
    require_goal,
    timing,
    to_toml,
)

PROBLEM = Problem(
    mesh={"rectangle": [[0, 0], [1, 1]], "cells": [2, 2]},
    time={"end": 2, "steps": 10},
    equation={"diffusion": 0.1},
    cost={"terminal_weight": 1},
)
STOKES = {"flow": {"model": "stokes", "viscosity": 1}}
LID = {"name": "lid", "velocity": [1, 0]}
MEAN = {"name": "a", "of": "mean"}
DATA = {"file": __file__, "name": "U"}


class VectorFunction:
    function_space, ufl_shape = None, (2,)


@pytest.fixture
def reloaded(tmp_path):
    def save_and_load(problem):
        (tmp_path / "saved.toml").write_text(to_toml(problem), encoding="utf-8")
        return load_problem(tmp_path / "saved.toml")

    return save_and_load


def chosen(p):
    keys = p.mesh.degree, p.time.scheme, p.equation.data, p.equation.stabilisation
    return *keys, p.control.walls, p.solver.tolerance


def test_defaults_change_only_what_is_unsaid():
    assert chosen(PROBLEM) == (1, "semi-implicit", "nodal", "off", "open", 1e-5)
    physical = PROBLEM.replace(parse_overrides(["defaults=Physical"]))
    assert chosen(physical) == (2, "damped", "integrated", "auto", "slip", None)
    said = physical.replace({"mesh.degree": 1, "solver.tolerance": 0.1, "control.kind": "uniform"})
    assert chosen(said) == (1, "damped", "integrated", "auto", "open", 0.1)


def test_limits_and_actuators_bring_their_own_defaults():
    assert PROBLEM.replace({"limits.top_speed": 1}).cost.control_weight == 0
    assert PROBLEM.replace({"limits.hold": "always"}).cost.control_weight == 1
    assert PROBLEM.replace({"actuator": LID}).control.kind == "actuators"


@pytest.mark.parametrize(
    "overrides",
    [
        {"defaults": "physical", "time.steady": True, "mesh.periodic": ["Y", "x"]},
        {"equation.capacity": "1 + x", "equation.source": "state*(1 - state)*floor(x)"},
        {"material": [{"within": "y < 0.2", "solid": True, "diffusion": 4, "source": "-state"}]},
        {"boundary": [{"transfer": 3, "ambient": "t"}, {"inflow": 0, "wall": "slip"}]},
        {"boundary.0.wall": "no slip", "limits": {"rms_gradient": 1, "hold": "always"}},
        STOKES | {"boundary.0.velocity": ["y", 0], "control.walls": "no-slip"},
        STOKES | {"actuator": LID | {"where": "top", "range": [-1, 1], "initial": "sin(t)"}},
        {"actuator": LID | {"range": [0, 1]}, "cost.control_weight": 0},
        {"flow.velocity": DATA | {"scale": "1/1000", "series": True}, "control.initial": DATA},
        {"flow.velocity": [DATA | {"component": 2}, 0]},
        {
            "cost": None,
            "quantity": {"name": "θ\u00a0<5% a\u200cb", "of": "Mix norm", "goal": "Minimize"},
        },
        {"quantity": MEAN | {"name": '-heat, "W"'}},
        {"cost": None, "control.walls": "no-slip"},
        {"solver": {"kernels": "UFL", "check": True, "accuracy": 0.01, "starts": 8, "seed": 3}},
        {"mesh.file": __file__, "mesh.boundary_file": __file__, "mesh.scale": 1e-3},
    ],
)
def test_a_problem_is_saved_faithfully(reloaded, overrides):
    problem = PROBLEM.replace(overrides)
    assert reloaded(problem) == problem != PROBLEM


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"defaults": "phsyical"}, "defaults: must be .* did you mean 'physical'"),
        ({"mesh.defaults": "physical"}, "belongs at the top of the file"),
        ({"mesh.degree": 3}, "mesh.degree: must be 1 or 2"),
        ({"mesh.periodic": [True, False]}, "mesh.periodic: must list axes"),
        ({"mesh.periodic": "z"}, "mesh.periodic: lists z"),
        ({"mesh.scale": 2}, "scale apply only to a mesh from a file"),
        ({"time": {"steady": True, "end": 1}}, "^time.end: does not apply to a steady"),
        ({"time.steady": True, "control.intervals": 2}, "must be 1 in a steady problem"),
        ({"time.steady": True, "equation.source": "t"}, "equation.source: uses t"),
        ({"time.steady": True, "cost.target": DATA | {"series": True}}, "follows a series"),
        ({"equation.capacity": "1 - 1"}, "equation.capacity: must be positive"),
        ({"equation.initial": "1 + state"}, "equation.initial: uses state"),
        ({"equation.source": "floor(state)"}, "equation.source: floor cannot be applied"),
        ({"equation.source": DATA | {"scale": 0}}, "scale must be positive"),
        ({"equation.source": DATA | {"seris": True}}, "did you mean 'series'"),
        ({"equation.term": "u*v*dx"}, "equation.term: must be a Python function"),
        ({"time.end": "state"}, "must be a constant, but 'state' depends on state"),
        ({"boundary.0.flux": "30*(300 - T)"}, "unknown name 'T'.*'state'.*transfer and ambient"),
        ({"boundary.0.transfer": 1}, "transfer and ambient go together"),
        ({"boundary": {"transfer": -1, "ambient": 0}}, "transfer: must not be negative"),
        ({"boundary": {"value": 1, "inflow": 0}}, "but has value and inflow"),
        ({"boundary": {"value": 1, "within": "t < 1"}}, "within: must be a formula in x, y, z"),
        ({"boundary.0.velocity": [1, 0]}, "boundary.0.velocity: needs flow.model"),
        ({"boundary.0.wall": "no-slip"}, "boundary.0.wall: .* needs a positive"),
        ({"boundary.0.wall": "slpi"}, "did you mean 'slip'"),
        ({"boundary.0.wall": "slip", "control.kind": "uniform"}, 'wall: must be "open"'),
        ({"material.0.solid": True}, "material.0: needs where or within"),
        ({"material": {"where": 1, "solid": True}, "control.kind": "uniform"}, "round a solid"),
        ({"flow.model": "stokes"}, "needs the kinematic viscosity"),
        ({"flow.force": [0, 1]}, "force needs a model"),
        ({"flow": STOKES["flow"] | {"velocity": [1, 0]}}, "not both"),
        (STOKES | {"flow.initial": [0, 0]}, 'only to "navier-stokes"'),
        ({"flow.velocity": [1, 0, 0]}, "flow.velocity: has 3 components"),
        ({"control.kind": "force"}, "control.kind: .* needs flow.model"),
        ({"control.kind": "actuators"}, "needs at least one"),
        ({"control.initial": np.full((2, 2), np.nan)}, "finite real numbers"),
        ({"actuator": LID, "control.kind": "field"}, 'must be "actuators"'),
        ({"actuator": LID, "control.initial": [1, 0]}, "its own initial"),
        ({"actuator": LID, "cost.control_weight": 0}, "a range for every actuator"),
        ({"actuator": [LID, LID]}, "actuator.1.name: 'lid' is already the name of actuator.0"),
        ({"actuator": LID | {"where": "top"}}, "actuator.0.where: needs flow.model"),
        ({"actuator": LID | {"force": [1, 0]}}, "exactly one of velocity and force"),
        ({"actuator": LID | {"within": "x < 1"}}, "within narrows where"),
        ({"actuator": LID | {"range": [1, -1]}}, "from a lower number"),
        ({"actuator": LID | {"initial": "x"}}, "a formula in t alone"),
        ({"limits.rms_speed": 0}, "limits.rms_speed: must be positive"),
        ({"limits.rms_gradient": 1, "control.kind": "uniform"}, "no gradient to bound"),
        ({"cost.control_weight": 0}, "nothing bounds the control"),
        ({"quantity": MEAN | {"name": "time"}}, "already use 'time'"),
        ({"quantity": MEAN | {"name": "control", "goal": "maximise"}}, "already use 'control'"),
        ({"quantity": MEAN | {"name": "a\nb"}}, "one line"),
        ({"quantity": MEAN | {"of": "misfit"}}, "needs a target"),
        ({"quantity": MEAN | {"target": 1}}, "target applies only"),
        ({"solver.accuracy": 5}, "accuracy is a fraction"),
        ({"solver": {"accuracy": 0.1, "check": "off"}}, 'cannot be "off"'),
    ],
)
def test_a_conflict_names_its_key(overrides, message):
    with pytest.raises(InputError, match=message):
        PROBLEM.replace(overrides)


def test_a_setting_displaces_the_keys_that_it_contradicts():
    steady = PROBLEM.replace({"control.intervals": 5, "time.scheme": "damped", "time.steady": True})
    assert (steady.time.end, steady.time.steps) == (1.0, 1)
    assert timing(tomllib.loads(to_toml(steady))) == (1.0, 1, 1)
    assert timing(tomllib.loads(to_toml(PROBLEM))) == (2.0, 10, 10)
    assert steady.replace({"time.end": 2, "time.steps": 10}) == PROBLEM
    robin = PROBLEM.replace({"boundary": {"transfer": 1, "ambient": 2}} | STOKES)
    changed = robin.replace({"boundary.0.inflow": 1, "flow.velocity": [1, 0]})
    assert (changed.boundary[0].ambient, changed.flow.viscosity) == (None, None)


def test_constant_coefficients_stay_numbers_and_a_parameter_hides_the_state():
    changes = {"equation.capacity": "2*3", "equation.reaction": "x", "equation.source": "state"}
    equation = PROBLEM.replace(changes).equation
    assert (equation.capacity, equation.reaction) == (6.0, Formula("x"))
    assert equation.source.names == {"state"}
    assert PROBLEM.replace(changes | {"parameters.state": 4}).equation.source.constant == 4


def test_only_optimising_needs_a_goal():
    idle = PROBLEM.replace({"cost": None, "quantity": MEAN})
    with pytest.raises(InputError, match="tracking_weight or terminal_weight must be positive"):
        require_goal(idle)
    assert has_goal(idle.replace({"quantity.0.goal": "maximise"}))
    assert has_goal(idle.replace({"cost.term": lambda s: s.state * s.dx}))
    assert not has_goal(idle.replace({"quantity.0.goal": "maximise", "quantity.0.weight": 0}))


def test_whole_vectors_come_apart(tmp_path):
    problem = PROBLEM.replace({"flow.velocity": DATA})
    assert [part.component for part in components(problem.flow.velocity, 2)] == [0, 1]
    assert [key for key, _ in problem.fields(2) if "flow" in key][-1] == "flow.velocity.1"
    problem = PROBLEM.replace({"flow.velocity": (function := VectorFunction())})
    assert problem.flow.velocity == (PythonData(function, 0), PythonData(function, 1))
    assert PROBLEM.replace({"flow": problem.flow}) == problem
    (table := tmp_path / "points.CSV").touch()
    assert PROBLEM.replace({"cost.target.file": table}).cost.target == FileData(table, None)


@pytest.mark.parametrize(
    "start", [np.ones((10, 25, 2)), VectorFunction(), SimpleNamespace(summary={}, history=())]
)
def test_a_start_from_python_is_needed_only_to_begin(reloaded, start):
    problem = PROBLEM.replace({"control.initial": start}).replace({"solver.method": "cg"})
    assert np.array_equal(problem.control.initial.value, start)
    saved = reloaded(problem)
    assert to_toml(saved) == to_toml(problem)
    with pytest.raises(InputError, match=r"control\.initial: was a Python object"):
        _ = saved.control.initial.value


def test_a_short_array_is_a_vector_unless_there_are_actuators():
    short = {"control.initial": np.array([1.0, 2.0])}
    assert PROBLEM.replace(short).control.initial == (Formula(1), Formula(2))
    problem = PROBLEM.replace({"actuator": [LID, LID | {"name": "other"}]} | short)
    assert problem.control.initial.value.tolist() == [1, 2]


def test_the_examples_mean_the_same_under_physical_defaults():
    paper, physical = (load_problem("example2", {"defaults": d}) for d in ("paper", "physical"))
    assert physical.exact == paper.exact
    assert (physical.control.walls, physical.boundary[0].value) == ("open", Formula(0))
    changed = physical.replace({"boundary.0.where": "left", "boundary.0.flux": 0})
    assert [entry.where for entry in changed.boundary] == [("all",), ("left",)]
    assert physical.replace({"defaults": "paper"}) == paper
    assert physical.replace({"quantity": MEAN, "mesh.degree": 1}).exact == paper.exact


@pytest.mark.parametrize(
    "overrides",
    [
        {"equation.diffusion": "1 + x"},
        {"equation.capacity": 2},
        {"equation.term": print},
        {"mesh.periodic": "x"},
        {"material": {"within": "x < 0.5", "reaction": 2}},
        {"boundary.0.wall": "slip"},
        {"boundary.0.inflow": 0},
        {"flow.velocity": [1, 0]},
        {"limits.top_speed": 1},
        {"cost.control_weight": 2},
        {"cost.term": print},
        {"quantity": MEAN | {"goal": "minimise"}},
    ],
)
def test_another_problem_keeps_the_examples_data_but_not_its_solution(overrides):
    problem = load_problem("example2", overrides)
    assert problem.equation.source == load_problem("example2").equation.source
    assert problem.exact.state is None


def test_what_stops_a_run_from_resuming(tmp_path):
    mesh = rectangle([[0, 0], [1, 1]], [2, 2])

    def changes(overrides, before=PROBLEM):
        return differences(identify(before, mesh), identify(before.replace(overrides), mesh))

    assert changes({"quantity": MEAN, "solver.check": "off", "equation.data": "nodal"}) == []
    assert changes({"mesh.degree": 2}) == ["mesh.degree was 1 and is now 2"]
    assert changes({"quantity": MEAN | {"goal": "minimise"}})
    from_file = PROBLEM.replace({"mesh.file": __file__})
    assert changes({"mesh.periodic": "x"}, from_file) == [
        "mesh.periodic was unset and is now ['x']"
    ]
    for name, content in {"a.vtu": "same", "moved.vtu": "same", "b.vtu": "other"}.items():
        (tmp_path / name).write_text(content)
    flowing = PROBLEM.replace({"flow.velocity": [DATA | {"file": tmp_path / "a.vtu"}, 0]})
    assert not changes({"flow.velocity.0.file": tmp_path / "moved.vtu"}, flowing)
    assert changes({"flow.velocity.0.file": tmp_path / "b.vtu"}, flowing)
