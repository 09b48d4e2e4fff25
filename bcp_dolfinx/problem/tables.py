"""The tables of a problem: their keys, defaults and own rules. See docs/problem-file.md.

The defaults here are the paper's; `defaults.py` fills in those that depend on other keys.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from bcp_dolfinx.errors import InputError

from .entries import Actuator, Boundary, Material, Quantity, Variable
from .field_values import (
    Coefficient,
    Diffusion,
    PositiveCoefficient,
    ScalarField,
    SourceField,
    Start,
    VectorField,
)
from .formula import Formula
from .mesh_table import Mesh
from .table import Table
from .values import (
    ANY_SPELLING,
    Count,
    CountOrZero,
    Folder,
    NotNegative,
    Positive,
    Switch,
    Term,
    Wall,
)

ZERO = Formula(0)
BOUNDS = ("rms_speed", "rms_gradient", "top_speed")


class Time(Table):
    """A steady problem has one step of length one, which makes its costs rates."""

    end: Positive
    steps: Count
    scheme: Annotated[Literal["semi-implicit", "crank-nicolson", "damped"], ANY_SPELLING] = (
        "semi-implicit"
    )
    steady: bool = False

    def written(self) -> dict[str, Any]:
        return {"steady": True} if self.steady else super().written()


class Equation(Table):
    capacity: PositiveCoefficient = 1.0
    diffusion: Diffusion
    reaction: Coefficient = 0.0
    source: SourceField = ZERO
    initial: ScalarField = ZERO
    data: Annotated[Literal["nodal", "integrated"], ANY_SPELLING] = "nodal"
    stabilisation: Switch = "off"
    term: Term | None = None


class Flow(Table):
    """The background flow, to which the control adds."""

    OMITTED_AT_DEFAULT = ("imbalance",)

    velocity: VectorField | None = None
    imbalance: Annotated[Literal["refuse", "balance"], ANY_SPELLING] = "refuse"
    model: Annotated[Literal["stokes", "navier-stokes"], ANY_SPELLING] | None = None
    viscosity: Positive | None = None
    force: VectorField | None = None
    initial: VectorField | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model is None:
            if idle := self.given("viscosity", "force", "initial"):
                raise InputError(f'{idle[0]} needs a model, "stokes" or "navier-stokes"')
        elif self.velocity is not None:
            raise InputError(
                "takes a velocity or a model, not both; "
                "a model is driven by a force, or by the velocity of a [[boundary]]"
            )
        elif self.viscosity is None:
            raise InputError("a model needs the kinematic viscosity")
        elif self.initial is not None and self.model == "stokes":
            raise InputError('initial applies only to "navier-stokes": a Stokes flow has no memory')
        return self


class Control(Table):
    kind: Annotated[Literal["field", "uniform", "actuators", "force", "none"], ANY_SPELLING] = (
        "field"
    )
    initial: Start = None
    walls: Wall = "open"
    intervals: Count | None = None
    perturbation: NotNegative = 0.0


class Limits(Table):
    """Upper bounds on the control."""

    rms_speed: Positive | None = None
    rms_gradient: Positive | None = None
    top_speed: Positive | None = None
    hold: Annotated[Literal["on-average", "always"], ANY_SPELLING] = "on-average"

    def written(self) -> dict[str, Any]:
        return dict(self) if self.given(*BOUNDS) or self.hold == "always" else {}


class Cost(Table):
    control_weight: NotNegative = 1.0
    tracking_weight: NotNegative = 0.0
    target: ScalarField = ZERO
    terminal_weight: NotNegative = 0.0
    terminal_target: ScalarField = ZERO
    terminal_norm: Annotated[Literal["l2", "mix"], ANY_SPELLING] = "l2"
    smoothness_weight: NotNegative = 0.0
    steadiness_weight: NotNegative = 0.0
    term: Term | None = None
    terminal_term: Term | None = None


class Solver(Table):
    OMITTED_AT_DEFAULT = ("refinement",)

    method: Annotated[Literal["auto", "cg", "lbfgs", "gauss-newton"], ANY_SPELLING] = "auto"
    tolerance: Positive | None = 1e-5
    max_iterations: CountOrZero = 5000
    projection: Annotated[Literal["auto", "pcg", "direct"], ANY_SPELLING] = "auto"
    preconditioner: Switch = "auto"
    linear: Annotated[Literal["auto", "direct", "iterative"], ANY_SPELLING] = "auto"
    kernels: Annotated[Literal["auto", "ufl"], ANY_SPELLING] = "auto"
    check: Switch = "auto"
    accuracy: Positive | None = None
    refinement: Annotated[Literal["uniform", "adaptive"], ANY_SPELLING] = "uniform"
    coarse_start: Switch = "auto"
    starts: Count = 1
    seed: CountOrZero = 0
    save_every: NotNegative = 60.0
    time_limit: Positive | None = None
    memory_mb: Positive | None = None
    scratch: Folder | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.accuracy is not None and self.accuracy >= 1:
            raise InputError(f"accuracy is a fraction, such as 0.01 for 1%, not {self.accuracy:g}")
        if self.accuracy is not None and self.check == "off":
            raise InputError('accuracy is measured by the check, so check cannot be "off"')
        return self


class Output(Table):
    every: Count = 1
    animation: bool = False


class Exact(Table):
    """A known solution, used only to report errors."""

    state: ScalarField | None = None
    control: VectorField | None = None


TABLES: dict[str, type[Table]] = {
    "mesh": Mesh,
    "time": Time,
    "equation": Equation,
    "material": Material,
    "boundary": Boundary,
    "flow": Flow,
    "control": Control,
    "actuator": Actuator,
    "variable": Variable,
    "limits": Limits,
    "quantity": Quantity,
    "cost": Cost,
    "solver": Solver,
    "output": Output,
    "exact": Exact,
}
REPEATED = ("material", "boundary", "actuator", "variable", "quantity")
