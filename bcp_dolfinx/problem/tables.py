"""The tables of a problem: their keys, defaults and own rules. See docs/problem-file.md.

The defaults here are the paper's; `defaults.py` fills in those that depend on other keys.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from bcp_dolfinx.errors import InputError

from .entries import Actuator, Boundary, Material, Quantity, Scenario, Species, Variable, Well
from .field_values import (
    BY_SPECIES,
    Coefficient,
    Conductivity,
    Diffusion,
    Dispersivities,
    FixedField,
    FixedVector,
    InputCoefficient,
    InputField,
    NotNegativeCoefficient,
    Porosity,
    PositiveCoefficient,
    SourceField,
    SourceVector,
    Start,
)
from .formula import Formula
from .mesh_table import Mesh
from .table import Table
from .values import (
    ANY_SPELLING,
    Count,
    CountOrZero,
    DataRule,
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

    OMITTED_AT_DEFAULT = ("periodic",)

    end: Positive
    steps: Count
    scheme: Annotated[Literal["semi-implicit", "crank-nicolson", "damped"], ANY_SPELLING] = (
        "semi-implicit"
    )
    steady: bool = False
    periodic: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.steady and self.periodic:
            raise InputError("takes steady or periodic, not both")
        return self

    def written(self) -> dict[str, Any]:
        return {"steady": True} if self.steady else super().written()


class Equation(Table):
    """Of the state, or what the species share."""

    OMITTED_AT_DEFAULT = ("porosity",)

    capacity: PositiveCoefficient = 1.0
    diffusion: Diffusion
    reaction: Coefficient = 0.0
    source: SourceField = ZERO
    initial: InputField = ZERO
    porosity: Porosity = 1.0
    dispersivity: Dispersivities | None = None
    data: DataRule = "nodal"
    stabilisation: Switch = "off"
    term: Term | None = None

    @property
    def mobile(self) -> bool:
        """Whether the flow carries this scalar."""
        return True


class ImmobileEquation(Equation):
    @property
    def mobile(self) -> bool:
        return False


class Flow(Table):
    """The background flow, to which the control adds."""

    OMITTED_AT_DEFAULT = ("imbalance", "resistance", "recharge")

    velocity: FixedVector | None = None
    imbalance: Annotated[Literal["refuse", "balance"], ANY_SPELLING] = "refuse"
    model: Annotated[Literal["stokes", "navier-stokes", "darcy"], ANY_SPELLING] | None = None
    viscosity: PositiveCoefficient | None = None
    force: SourceVector | None = None
    initial: FixedVector | None = None
    resistance: NotNegativeCoefficient = 0.0
    stabilisation: Switch | None = None
    conductivity: Conductivity | None = None
    recharge: InputCoefficient = 0.0

    @property
    def is_viscous(self) -> bool:
        """Whether the model is Stokes or Navier-Stokes."""
        return self.model in ("stokes", "navier-stokes")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model and self.velocity is not None:
            raise InputError(
                "takes a velocity or a model, not both; "
                "a model is driven by a force, or by the velocity of a [[boundary]]"
            )
        viscous = [
            k for k in ("viscosity", "initial", "resistance", "stabilisation") if getattr(self, k)
        ]
        if self.model is None and (idle := viscous + self.given("force")):
            raise InputError(f'{idle[0]} needs a model, "stokes" or "navier-stokes"')
        if self.model == "darcy" and viscous:
            raise InputError(f'{viscous[0]} does not apply to "darcy", which takes a conductivity')
        if self.model != "darcy" and (
            idle := [k for k in ("conductivity", "recharge") if getattr(self, k)]
        ):
            raise InputError(f'{idle[0]} needs model = "darcy"')
        if self.model == "darcy" and self.conductivity is None:
            raise InputError('"darcy" needs the conductivity')
        if self.is_viscous and self.viscosity is None:
            raise InputError("a model needs the kinematic viscosity")
        if self.initial is not None and self.model == "stokes":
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
    OMITTED_AT_DEFAULT = ("over",)

    control_weight: NotNegative = 1.0
    tracking_weight: Annotated[NotNegative, BY_SPECIES] = 0.0
    target: Annotated[InputField, BY_SPECIES] = ZERO
    terminal_weight: Annotated[NotNegative, BY_SPECIES] = 0.0
    terminal_target: Annotated[InputField, BY_SPECIES] = ZERO
    terminal_norm: Annotated[Literal["l2", "mix"], ANY_SPELLING] = "l2"
    smoothness_weight: NotNegative = 0.0
    steadiness_weight: NotNegative = 0.0
    over: Annotated[Literal["mean", "worst"], ANY_SPELLING] = "mean"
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

    state: Annotated[FixedField, BY_SPECIES] | None = None
    control: FixedVector | None = None


TABLES: dict[str, type[Table]] = {
    "mesh": Mesh,
    "time": Time,
    "equation": Equation,
    "species": Species,
    "material": Material,
    "boundary": Boundary,
    "flow": Flow,
    "well": Well,
    "control": Control,
    "actuator": Actuator,
    "variable": Variable,
    "limits": Limits,
    "quantity": Quantity,
    "cost": Cost,
    "scenario": Scenario,
    "solver": Solver,
    "output": Output,
    "exact": Exact,
}
REPEATED = (
    "species",
    "material",
    "boundary",
    "well",
    "actuator",
    "variable",
    "quantity",
    "scenario",
)
MAX_ENTRIES = {"species": 100, "variable": 1000, "well": 1000, "scenario": 200}
