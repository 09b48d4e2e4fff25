"""The problem as a whole."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any, Literal

from bcp_dolfinx.errors import InputError

from .consistency import dimension_conflicts, states_a_goal
from .entries import Actuator, Boundary, Material, Quantity, Scenario, Species, Variable, Well
from .fields import Field, names_of
from .mesh_table import Mesh
from .messages import report
from .overrides import overridden
from .scenario_rules import SHARED, base_parameters, joint_tables
from .source import as_source
from .tables import Control, Cost, Equation, Exact, Flow, Limits, Output, Solver, Time
from .validation import validate, validate_scenarios
from .vocabulary import STATE
from .walk import named_fields


@dataclass(frozen=True, init=False)
class Problem:
    """An immutable, validated control problem.

    Pass each table of a problem file as a dict: ``Problem(mesh={...}, time={...}, ...)``.
    A DOLFINx mesh may stand for the mesh table, and a callable or a DOLFINx Function for any
    field. Bad input raises one InputError that lists every fault.

    With scenarios, the attributes hold the values of the first, but the control has the tightest
    of their bounds and the mean of their weights.
    """

    defaults: Literal["paper", "physical"]
    mesh: Mesh
    time: Time
    equation: Equation
    species: tuple[Species, ...]
    material: tuple[Material, ...]
    boundary: tuple[Boundary, ...]
    flow: Flow
    well: tuple[Well, ...]
    control: Control
    actuator: tuple[Actuator, ...]
    variable: tuple[Variable, ...]
    limits: Limits
    quantity: tuple[Quantity, ...]
    cost: Cost
    scenario: tuple[Scenario, ...]
    solver: Solver
    output: Output
    exact: Exact
    parameters: Mapping[str, float] = field(hash=False)
    # Kept so that replacing a parameter also updates the numbers that were computed from it.
    _source: dict[str, Any] = field(repr=False, compare=False)
    # The problems of its scenarios, and the views of its species once they are asked for.
    _scenarios: dict[str, "Problem"] = field(repr=False, compare=False)
    _views: dict[str | None, "Problem"] = field(repr=False, compare=False)
    # Set by the examples, whose data must be derived anew when a coefficient is replaced.
    _rebuild: Callable[[Mapping[str, object]], "Problem"] | None = field(
        default=None, repr=False, compare=False
    )

    def __init__(self, /, **tables: object) -> None:
        source = as_source(tables, Path.cwd())
        self._fill(valid := validate(source), source)
        if scenarios := self.scenario:
            cases, stated = validate_scenarios(source, valid), base_parameters(source)
            joint = joint_tables(cases, [scenario.weight for scenario in scenarios])
            self._fill(joint | {"scenario": scenarios}, source)
            shared = {name: table for name, table in source.items() if name != "scenario"}
            for scenario, tables in zip(scenarios, cases, strict=True):
                case = self._scenarios[scenario.name] = object.__new__(Problem)
                case._fill(tables, shared | {"parameters": stated | scenario.parameters})

    def _fill(self, tables: Mapping[str, Any], source: dict[str, Any]) -> None:
        parameters = MappingProxyType(tables["parameters"])
        vars(self).update(tables, parameters=parameters, _source=source, _scenarios={}, _views={})

    def replace(self, overrides: Mapping[str, object]) -> "Problem":
        """A validated copy with some keys changed, as in ``{"solver.method": "cg"}``."""
        if self._rebuild is not None:
            return self._rebuild(overrides)
        return Problem(**overridden(self._source, overrides))

    def fields(self, dimension: int = 3) -> Iterator[tuple[str, Field]]:
        """Every scalar field, with its dotted key. Vectors give up to `dimension` components."""
        return named_fields(vars(self), dimension)

    def check_dimension(self, dimension: int) -> None:
        """Raise an InputError if a vector or a formula does not suit the mesh that was read."""
        if errors := list(dimension_conflicts(vars(self), dimension)):
            raise report(errors)

    def __reduce__(self) -> tuple[Any, ...]:
        # The default would fail, since a mapping proxy cannot be pickled.
        return partial(Problem, **self._source), (), {"_rebuild": self._rebuild}


def interval_count(problem: Problem) -> int:
    """Of the control: one per step, unless the problem says otherwise."""
    return problem.control.intervals or problem.time.steps


def species_names(problem: Problem) -> tuple[str, ...]:
    """The names of the scalars: ("state",) without [[species]]."""
    return tuple(species.name for species in problem.species) or (STATE,)


def variable_names(problem: Problem) -> tuple[str, ...]:
    return tuple(variable.name for variable in problem.variable)


def for_scenario(problem: Problem, name: str) -> Problem:
    """The same problem with this scenario's parameters, and no scenarios."""
    case, shared = problem._scenarios[name], {key: getattr(problem, key) for key in SHARED}
    if any(getattr(case, key) is not table for key, table in shared.items()):  # a finer copy
        own, case = vars(case), object.__new__(Problem)
        vars(case).update(own | shared)
    return case


def flow_reads(problem: Problem) -> frozenset[str]:
    """The fields and variables on which the data of the flow model depend."""
    flow = problem.flow
    return names_of(
        (
            (flow.force, flow.viscosity, flow.resistance, flow.conductivity, flow.recharge),
            *((material.resistance, material.conductivity) for material in problem.material),
            *((entry.velocity, entry.pressure) for entry in problem.boundary),
            *((well.rate, well.at, well.to) for well in problem.well),
        )
    )


def is_momentum_stabilised(problem: Problem) -> bool:
    """Whether flow.stabilisation is not "off". Its default is "auto" with buoyancy, else "off"."""
    if problem.flow.stabilisation is None:
        is_buoyant = not names_of(problem.flow.force).isdisjoint(species_names(problem))
        return is_buoyant and problem.flow.is_viscous
    return problem.flow.stabilisation != "off"


def acts_through_inertia(problem: Problem) -> bool:
    """Whether the control drives the Navier-Stokes equations, rather than adding to a flow."""
    drives = problem.control.kind == "force" or any(a.where or a.force for a in problem.actuator)
    return drives and problem.flow.model == "navier-stokes"


def has_goal(problem: Problem) -> bool:
    """Whether the cost depends on the state. If not, the problem can only be simulated."""
    return states_a_goal(problem.cost, problem.quantity)


def has_bounds(problem: Problem) -> bool:
    """Whether any quantity has at_most or at_least."""
    return any(quantity.is_bounded for quantity in problem.quantity)


def require_goal(problem: Problem) -> None:
    if not has_goal(problem):
        raise InputError(
            "cost: tracking_weight or terminal_weight must be positive, or a [[quantity]] must "
            "have a goal; without either, the problem can only be simulated"
        )
    if problem.control.kind == "none" and not problem.variable:
        raise InputError(
            'control.kind: is "none" and there is no [[variable]], so nothing can be optimised; '
            "the problem can only be simulated"
        )
