"""The problem as a whole."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any, Literal

from bcp_dolfinx.errors import InputError

from .consistency import dimension_conflicts, named_fields, states_a_goal
from .entries import Actuator, Boundary, Material, Quantity, Variable
from .fields import Field
from .mesh_table import Mesh
from .messages import report
from .overrides import overridden
from .source import as_source
from .tables import Control, Cost, Equation, Exact, Flow, Limits, Output, Solver, Time
from .validation import validate


@dataclass(frozen=True, init=False)
class Problem:
    """An immutable, validated control problem.

    Pass each table of a problem file as a dict: ``Problem(mesh={...}, time={...}, ...)``.
    A DOLFINx mesh may stand for the mesh table, and a callable or a DOLFINx Function for any
    field. Bad input raises one InputError that lists every fault.
    """

    defaults: Literal["paper", "physical"]
    mesh: Mesh
    time: Time
    equation: Equation
    material: tuple[Material, ...]
    boundary: tuple[Boundary, ...]
    flow: Flow
    control: Control
    actuator: tuple[Actuator, ...]
    variable: tuple[Variable, ...]
    limits: Limits
    quantity: tuple[Quantity, ...]
    cost: Cost
    solver: Solver
    output: Output
    exact: Exact
    parameters: Mapping[str, float] = field(hash=False)
    # Kept so that replacing a parameter also updates the numbers that were computed from it.
    _source: dict[str, Any] = field(repr=False, compare=False)
    # Set by the examples, whose data must be derived anew when a coefficient is replaced.
    _rebuild: Callable[[Mapping[str, object]], "Problem"] | None = field(
        default=None, repr=False, compare=False
    )

    def __init__(self, /, **tables: object) -> None:
        source = as_source(tables, Path.cwd())
        valid = validate(source)
        vars(self).update(valid, parameters=MappingProxyType(valid["parameters"]), _source=source)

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
