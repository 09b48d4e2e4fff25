"""Species, variables, wells and scenarios in the problem file."""

import pickle
import time

import pytest

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.problem import (
    Formula,
    Problem,
    flow_reads,
    for_scenario,
    for_species,
    has_bounds,
    has_goal,
    is_momentum_stabilised,
    key_of,
    load_problem,
    require_goal,
    species_names,
    to_dict,
    to_toml,
    variable_names,
)
from bcp_dolfinx.problem.tables import MAX_ENTRIES

FRAME = {
    "mesh": {"rectangle": [[0, 0], [1, 1]], "cells": [2, 2]},
    "time": {"end": 2, "steps": 10},
}
PLAIN = Problem(**FRAME, equation={"diffusion": 0.1})
REACTOR = Problem(
    **FRAME,
    parameters={"k": 3},
    equation={"diffusion": 0.1, "source": "-k*a*b"},
    species=[
        {"name": "a", "initial": "x < 0.5"},
        {"name": "b", "diffusion": "0.2 + a^2"},
        {"name": "film", "mobile": False, "diffusion": 0, "source": "k*a*b"},
    ],
    material=[{"within": "x > 0.5", "capacity": {"b": 2}, "porosity": 0.5}],
    boundary=[
        {"where": "left", "inflow": {"a": "y", "b": 0}},
        {"where": "top", "flux": {"a": "-b"}, "transfer": {"b": 2}, "ambient": 1},
        {"where": "right", "inflow": 0},
    ],
    flow={"model": "stokes", "viscosity": "exp(a)", "force": [0, "b"]},
    quantity=[{"name": "made", "of": "integral", "field": "film*speed", "at_least": 1}],
    cost={"tracking_weight": 2, "target": {"a": "x"}, "terminal_weight": {"b": 4}},
)
HEATER = Problem(
    **FRAME,
    equation={"diffusion": 0.1, "source": "q"},
    variable=[{"name": "q", "range": [0, 1]}],
    cost={"tracking_weight": 1},
)
AQUIFER = Problem(
    **FRAME,
    equation={"diffusion": 0, "porosity": 0.25, "dispersivity": [0.05, "q/100"]},
    flow={"model": "darcy", "conductivity": [1, "1 + x"]},
    boundary=[{"where": "left", "pressure": 10, "inflow": 0}],
    well=[{"name": "east", "at": ["p", 0.5], "rate": "-q*t"}],
    variable=[{"name": "q", "varies": "time", "range": [0, 1]}, {"name": "p"}],
    quantity=[{"name": "head", "of": "mean", "field": "pressure", "at": [0.1, 0.2], "at_most": 3}],
)
TIDES = Problem(
    **FRAME,
    parameters={"current": 1, "twice": "2*current", "n": 4},
    equation={"diffusion": "twice^2", "porosity": "abs(current)", "capacity": "n"},
    flow={"velocity": ["current", 0]},
    quantity=[{"name": "current", "of": "mean", "at": ["abs(current)/4", 0], "at_most": "twice"}],
    scenario=[{"name": "flood"}, {"name": "ebb", "weight": 2, "parameters": {"current": "-n/8"}}],
    cost={"over": "worst"},
)


@pytest.mark.parametrize("problem", [REACTOR, HEATER, AQUIFER, TIDES])
def test_a_saved_problem_loads_equal(problem, tmp_path):
    (tmp_path / "saved.toml").write_text(to_toml(problem), encoding="utf-8")
    for again in (load_problem(tmp_path / "saved.toml"), pickle.loads(pickle.dumps(problem))):
        assert again == problem
        for scenario in problem.scenario:
            assert for_scenario(again, scenario.name) == for_scenario(problem, scenario.name)


def test_a_problem_without_new_keys_is_saved_as_by_the_last_release():
    """Restart files compare these. The keys are those that release 0928cf1 writes."""
    problem = PLAIN.replace({"flow.model": "stokes", "flow.viscosity": 1})
    assert {name: " ".join(table) for name, table in list(to_dict(problem).items())[1:]} == {
        "mesh": "rectangle cells refine degree scale",
        "time": "end steps scheme steady",
        "equation": "capacity diffusion reaction source initial data stabilisation",
        "flow": "model viscosity",
        "control": "kind walls perturbation",
        "cost": "control_weight tracking_weight target terminal_weight terminal_target "
        "terminal_norm smoothness_weight steadiness_weight",
        "solver": "method tolerance max_iterations projection preconditioner linear kernels "
        "check coarse_start starts seed save_every",
        "output": "every animation",
    }


def test_each_species_sees_its_own_data():
    a, b, film = (for_species(REACTOR, name) for name in species_names(REACTOR))
    fields = dict(REACTOR.fields())
    assert a.equation.source is b.equation.source is fields["equation.source"]
    assert b.equation.diffusion is fields["species.1.diffusion"]
    assert a.boundary[0].inflow is fields["boundary.0.inflow.a"]
    assert [view.equation.mobile for view in (a, b, film)] == [True, True, False]
    assert [view.material[0].capacity for view in (a, b)] == [None, 2]
    assert [view.boundary[1].given("flux", "transfer", "ambient") for view in (a, b, film)] == [
        ["flux"],
        ["transfer", "ambient"],
        [],
    ]
    assert [view.boundary[2].inflow for view in (a, film)] == [Formula(0), None]
    assert [(v.cost.tracking_weight, v.cost.terminal_weight) for v in (a, b)] == [(2, 0), (0, 4)]
    assert for_species(a, "b") is b
    assert for_species(PLAIN, "state") is PLAIN
    assert [key_of(REACTOR, n, "diffusion") for n in "ab"] == [
        "equation.diffusion",
        "species.1.diffusion",
    ]


def test_state_names_the_only_species():
    one = {"species.0.name": "heat", "equation.source": "state*heat"}
    problem = PLAIN.replace(one | {"boundary.0.value": {"state": 2}})
    assert problem.equation.source.names == {"heat"}
    assert problem.boundary[0].value == Formula(2)


def test_a_parameter_hides_the_words_of_the_flow():
    quantity = {"name": "a", "of": "mean", "field": "speed*u_x"}
    problem = PLAIN.replace({"quantity.0": quantity, "parameters.speed": 2})
    assert problem.quantity[0].field.names == {"u_x"}


def test_what_the_flow_reads():
    assert (flow_reads(REACTOR), flow_reads(AQUIFER)) == ({"a", "b"}, {"p", "q"})
    assert variable_names(AQUIFER) == ("q", "p")
    assert is_momentum_stabilised(REACTOR)
    assert not is_momentum_stabilised(REACTOR.replace({"flow.stabilisation": False}))
    assert not is_momentum_stabilised(REACTOR.replace({"flow.force": [0, 1]}))


def test_a_bound_is_a_goal_and_variables_need_no_other_control():
    assert has_bounds(AQUIFER)
    assert has_goal(AQUIFER)
    assert HEATER.replace({"cost.control_weight": 0}).control.kind == "none"
    with pytest.raises(InputError, match="nothing can be optimised"):
        require_goal(REACTOR.replace({"control.kind": "none"}))


def test_a_scenario_changes_all_that_uses_its_parameters_and_shares_the_rest():
    ebb = for_scenario(TIDES, "ebb")
    assert ebb == TIDES.replace({"scenario": None, "parameters.current": -0.5})
    assert ebb.replace({}) == ebb
    assert (ebb.equation.diffusion, ebb.quantity[0].at_most) == (1, -1)
    assert ebb.mesh is TIDES.mesh


def test_one_control_has_the_tightest_bounds_and_the_mean_weights_of_its_scenarios():
    cases = [{"name": "a", "parameters": {"k": 2}}, {"name": "b", "weight": 3}]
    changes = {"variable.0.range": ["k", "k + 4"], "variable.0.weight": "k", "scenario": cases}
    problem = HEATER.replace(changes | {"parameters.k": 1})
    assert (problem.variable[0].range, problem.variable[0].weight) == ((2, 5), 1.25)
    assert Problem(**to_dict(problem)) == problem
    assert for_scenario(Problem(**to_dict(problem)), "b").variable[0].range == (1, 5)
    for key, value, message in [
        ("parameters.k", 7, "variable.0.range: the scenarios leave no range in common"),
        ("cost.over", "worst", "variable.0.weight: .* the worst case has one effort"),
        ("variable.0.reference", "k", "variable.0.reference: .* one control serves them all"),
    ]:
        with pytest.raises(InputError, match=message):
            problem.replace({key: value})


def test_a_parameter_that_every_scenario_sets_needs_no_other_value():
    cases = [{"name": name, "parameters": {"nu": nu}} for name, nu in (("a", 1), ("b", 2))]
    problem = PLAIN.replace({"equation.diffusion": "nu", "scenario": cases})
    assert for_scenario(problem, "b").equation.diffusion == 2


@pytest.mark.parametrize(
    "overrides",
    [
        {"equation.diffusion": "0.1*q + 2*(1 - q)"},  # whose enclosure reaches 0
        {"equation.diffusion": "q - state"},
        {"equation.diffusion": "q", "equation.dispersivity": [1, 1]},
        {"equation.diffusion": "exp(q)", "variable.0.range": None},
        {"equation.source": "where(q > 0.5, q, 1 - q)*(x < 0.5)"},
        {"equation.source": "max(q - x, 0) + abs(q)"},
        {"quantity.0": {"name": "grey", "of": "mean", "field": "0.1 < q*x < 0.9"}},
        {"equation.source": 0, "cost.term": lambda s: s.variables["q"]},
        {"equation.source": "power + speed", "variable": [{"name": "power"}, {"name": "speed"}]},
    ],
)
def test_a_sound_use_of_a_variable_is_taken(overrides):
    assert HEATER.replace(overrides).variable


REFUSED = {
    "reactor": [
        ({"species.2.source": "a*flim"}, "species.2.source: unknown name 'flim'; did you mean 'f"),
        ({"boundary.0.inflow.bb": 1}, "boundary.0.inflow: 'bb' is not a species; did you mean"),
        ({"boundary.0.inflow.b": None}, "boundary.0.inflow: leaves out b"),
        ({"boundary.0.inflow.film": 1}, "boundary.0.inflow: film has mobile = false"),
        ({"boundary.0.inflow.a": "b"}, "boundary.0.inflow: for a: uses b, which has no meaning"),
        ({"boundary.1.flux.b": 1}, "boundary.1: .* has flux and transfer for b"),
        ({"boundary.1.ambient": {"a": 1}}, "boundary.1: transfer and ambient go together"),
        ({"material.0.capacity.b": 0}, "material.0.capacity: for b: must be positive"),
        ({"material.0.diffusion": 0}, "material.0.diffusion: must be positive"),
        ({"species.3.name": "a"}, "species.3.name: 'a' is already the name of species.0"),
        ({"species.3.name": "k"}, r"species.3.name: \[parameters\] already has 'k'"),
        ({"species.3.name": "t"}, "species.3.name: formulas already use"),
        ({"species.3.name": "velocity"}, "species.3.name: the results already use"),
        ({"species.3.name": "file"}, "species.3.name: a table by species"),
        ({"species.3.name": "Na+"}, "species.3.name: must be a word"),
        ({"species.0.source": "state"}, "species.0.source: uses state, but there are several"),
        ({"species.0.source": "floor(b)"}, "floor cannot be applied to b"),
        ({"species.0.source": "speed"}, "only a quantity's field may use the flow"),
        ({"species.0.initial": "b"}, "species.0.initial: uses b, which has no meaning"),
        ({"equation.diffusion": None}, "species.0.diffusion: is required"),
        ({"equation.reaction": {"a": 1}}, "equation.reaction: cannot be a table by species"),
        ({"quantity.0.field": None}, "quantity.0.field: is required"),
        ({"quantity.0.of": "flux"}, "quantity.0.field: a flux takes one species"),
        ({"quantity.0.field": "u_z"}, "quantity.0.field: uses u_z, but the mesh is 2D"),
        ({"quantity.0.at": [0, 0, 0]}, "quantity.0.at: has 3 components"),
        ({"quantity.0": {"name": "drag", "of": "force"}}, "needs a direction"),
        ({"cost.terminal_target": {"a": 1}}, "cost.terminal_target: leaves out b"),
        ({"flow.conductivity": 1}, 'conductivity needs model = "darcy"'),
    ],
    "heater": [
        ({"equation.source": 1}, "variable.0.name: no formula uses 'q'"),
        ({"equation.source": 1, "cost.terminal_target": "q"}, "could not change the cost"),
        ({"mesh.cells": ["q", 2]}, "mesh.cells.0: .* a variable has no meaning here"),
        ({"variable.0.range": [0, "q"]}, "variable.0.range: .* a variable has no meaning"),
        ({"parameters.k": "2*q", "equation.source": "k"}, "parameters.k: .* no meaning"),
        ({"material.0.within": "x < q"}, "material.0.within: uses the variable q"),
        ({"flow.velocity": ["q", 0]}, "flow.velocity: component 0: uses the variable q"),
        ({"actuator.0": {"name": "a", "velocity": ["q", 0]}}, "actuator.0.velocity: .* variable"),
        ({"equation.initial": "q", "variable.0.varies": "time"}, "initial: .* varies in time"),
        ({"equation.source": "x < q"}, "equation.source: .* derivative by q is zero .*tanh"),
        ({"equation.source": "q*(x < q)"}, "derivative by q is zero or undefined"),
        ({"equation.source": "q*(state > q)"}, "derivative by q is zero or undefined"),
        ({"equation.source": "sign(q)"}, "derivative by q is zero or undefined"),
        ({"equation.source": "floor(q)"}, "derivative by q is zero or undefined"),
        ({"equation.source": "where(q, 1, 2)"}, "derivative by q is zero or undefined"),
        ({"equation.diffusion": "q"}, "diffusion: must stay positive, but reaches 0 at q = 0"),
        ({"equation.capacity": "(1 - q)*exp(state/1e3)"}, "capacity: .* reaches 0 at q = 1"),
        ({"equation.porosity": "q + x - 0.1"}, "porosity: .* reaches -0.1 at q = 0"),
        ({"equation.diffusion": "q", "variable.0.range": None}, "set the initial value"),
        ({"variable.0.initial": 2}, "variable.0: initial, 2, lies outside the range"),
        ({"variable.0.initial": "x"}, "variable.0: initial uses x"),
        (
            {"variable.0.varies": ["space", "time"], "variable.0.rate": 1, "variable.0.sharp": 1},
            "variable.0: takes sharp or rate, not both",
        ),
        ({"variable.0.rate": 1}, 'variable.0: rate applies only if varies lists "time"'),
        ({"variable.0.varies": "time", "variable.0.intervals": 11}, "variable.0.intervals"),
        ({"variable.0.varies": "time", "time.steady": True}, "variable.0.varies: .* steady"),
        ({"limits.rms_speed": 1}, 'limits.rms_speed: .* control.kind is "none"'),
        ({"boundary.0.pressure": 1}, "boundary.0.pressure: needs flow.model"),
        ({"well.0": {"name": "w", "at": [0, 0], "rate": 1}}, 'well.0: needs flow.model = "darcy"'),
    ],
    "aquifer": [
        ({"control.kind": "field"}, 'control.kind: "field" does not apply to a Darcy flow'),
        ({"variable.1.varies": "space"}, "well.0.at.0: uses p, which varies in space"),
        ({"well.0.rate": "state"}, "well.0.rate: uses state"),
        ({"well.0.rate": "x"}, "well.0.rate: must be a number, or a formula in t"),
        ({"well.0.at": [0, 0, 0]}, "well.0.at: has 3 components"),
        ({"flow.conductivity": [1, "q"]}, "flow.conductivity.1: must stay positive"),
        ({"flow.viscosity": 1}, 'viscosity does not apply to "darcy"'),
        ({"equation.dispersivity": None}, "equation.diffusion: must be positive"),
        ({"quantity.1": {"name": "pump", "of": "power"}}, 'quantity.1.of: "power" needs'),
    ],
    "tides": [
        ({"scenario.1.parameters.curent": 1}, "scenario.1.parameters.curent: .* mean 'current'"),
        ({"scenario.1.parameters.current": 0}, r"scenario.1 \(ebb\): equation.porosity: must be"),
        (
            {"scenario.0.parameters.current": 1, "parameters.current": 2},
            "parameters.current: every scenario has its own",
        ),
        ({"time.end": "twice"}, "time.end: uses twice, which differs between the scenarios"),
        ({"scenario.1.name": "Flood"}, "scenario.1.name: 'Flood' is already the name"),
        ({"scenario.1.name": "start-1"}, "scenario.1.name: a result's folder may already"),
        ({"scenario.1.name": "../ebb"}, "scenario.1.name: names a folder"),
        ({"scenario.0.weight": 0, "scenario.1.weight": 0}, "needs a positive weight"),
    ],
}


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [(name, *case) for name, cases in REFUSED.items() for case in cases],
)
def test_a_fault_is_refused_with_its_key(name, overrides, message):
    problem = {"reactor": REACTOR, "heater": HEATER, "aquifer": AQUIFER, "tides": TIDES}[name]
    with pytest.raises(InputError, match=message):
        problem.replace(overrides)


@pytest.mark.parametrize("table", MAX_ENTRIES)
def test_too_many_entries_are_refused_before_any_is_read(table):
    with pytest.raises(InputError, match=f"^{table}: has .* the limit is {MAX_ENTRIES[table]}$"):
        Problem(**{table: [{}] * (MAX_ENTRIES[table] + 1)})


def test_validation_time_grows_no_faster_than_the_file():
    def seconds(count):
        start = time.process_time()
        Problem(
            **FRAME,
            equation={"diffusion": 1},
            flow={"model": "darcy", "conductivity": 1},
            species=[{"name": f"c{i}", "source": f"-c{i}"} for i in range(count // 10)],
            variable=[{"name": f"q{i}", "range": [0, 1]} for i in range(count)],
            well=[{"name": f"w{i}", "at": [0, 0], "rate": f"q{i}"} for i in range(count)],
        )
        return time.process_time() - start

    assert min(seconds(1000) for _ in range(2)) < 30 * seconds(100)
