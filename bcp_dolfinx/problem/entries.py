"""The tables that a problem may repeat, with their own rules. See docs/problem-file.md."""

from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import model_validator

from bcp_dolfinx.errors import InputError

from .field_values import (
    BY_SPECIES,
    Coefficient,
    Condition,
    Conductivity,
    Diffusion,
    Dispersivities,
    FixedField,
    FixedVector,
    InputField,
    InputVector,
    NotNegativeCoefficient,
    NotNegativeField,
    Observed,
    Porosity,
    PositiveCoefficient,
    Schedule,
    SourceField,
    WellPlace,
    WellRate,
)
from .fields import BySpecies, Field, of_species
from .formula import Formula
from .table import Table
from .values import (
    ANY_SPELLING,
    ColumnName,
    Count,
    DataRule,
    FolderName,
    Goal,
    NotNegative,
    Number,
    PartNames,
    Point,
    Positive,
    Range,
    Switch,
    Term,
    Varies,
    Wall,
    Word,
)

CONDITIONS = ("value", "flux", "transfer", "inflow")
OF_THE_FLOW = ("power", "flow-rate", "force")  # the kinds of quantity that take no field
_AT_A_POINT = ("integral", "mean", "misfit", "peak")


class Species(Table):
    """One of several scalars. What it leaves unset comes from [equation]."""

    name: Word
    mobile: bool = True
    capacity: PositiveCoefficient | None = None
    diffusion: Diffusion | None = None
    reaction: Coefficient | None = None
    source: SourceField | None = None
    initial: InputField | None = None
    porosity: Porosity | None = None
    dispersivity: Dispersivities | None = None
    data: DataRule | None = None
    stabilisation: Switch | None = None
    term: Term | None = None


class Material(Table):
    """Other coefficients on some cells. A later entry overrides what an earlier one set."""

    where: PartNames | None = None
    within: Condition | None = None
    capacity: Annotated[PositiveCoefficient, BY_SPECIES] | None = None
    diffusion: Annotated[Diffusion, BY_SPECIES] | None = None
    reaction: Annotated[Coefficient, BY_SPECIES] | None = None
    source: Annotated[SourceField, BY_SPECIES] | None = None
    porosity: Annotated[Porosity, BY_SPECIES] | None = None
    resistance: NotNegativeCoefficient | None = None
    conductivity: Conductivity | None = None
    solid: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.given("where", "within"):
            raise InputError("needs where or within, to say which cells it fills")
        return self


class Boundary(Table):
    """A condition, a wall or both. A later entry overrides what an earlier one set."""

    where: PartNames = ("all",)
    within: Condition | None = None
    value: Annotated[InputField, BY_SPECIES] | None = None
    flux: Annotated[SourceField, BY_SPECIES] | None = None
    transfer: Annotated[NotNegativeField, BY_SPECIES] | None = None
    ambient: Annotated[SourceField, BY_SPECIES] | None = None
    inflow: Annotated[InputField, BY_SPECIES] | None = None
    wall: Wall | None = None
    velocity: InputVector | None = None
    pressure: InputField | None = None

    def conditions_of(self, species: str) -> list[str]:
        """Those of value, flux, transfer and inflow that apply to this species."""
        return [key for key in CONDITIONS if of_species(getattr(self, key), species) is not None]

    @model_validator(mode="after")
    def _check(self) -> Self:
        together = "transfer and ambient go together: ν ∂y/∂n = transfer (ambient - y)"
        if len(self.given("transfer", "ambient")) == 1:
            raise InputError(together)
        if not self.given(*CONDITIONS, "wall", "velocity", "pressure"):
            raise InputError(
                "needs exactly one of value and flux, or else transfer or inflow, "
                "unless it sets a wall, a velocity or a pressure"
            )
        named = [name for _, table in self if isinstance(table, BySpecies) for name in table]
        for name in named or [""]:
            whose = f" for {name}" if name else ""
            if len(conditions := self.conditions_of(name)) > 1:
                raise InputError(
                    "needs exactly one of value and flux, or else transfer or inflow, "
                    f"but has {' and '.join(conditions)}{whose}"
                )
            if isinstance(self.ambient, BySpecies) and (name in self.ambient) != (
                "transfer" in conditions
            ):
                raise InputError(f"{together}; one is missing{whose}")
        if self.velocity is not None and self.wall == "open":
            raise InputError('a velocity fixes the flow here, so wall cannot be "open"')
        if self.velocity is not None and self.pressure is not None:
            raise InputError("takes a velocity or a pressure, not both")
        return self


class Well(Table):
    """A source or a sink of water in a Darcy flow. A positive rate injects."""

    name: ColumnName
    at: WellPlace
    to: WellPlace | None = None
    radius: Positive | None = None
    rate: WellRate
    inflow: Annotated[InputField, BY_SPECIES] = Formula(0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.to is not None and len(self.at) != 3:
            raise InputError("to, the other end of the screen, applies only in 3D")
        return self


class Actuator(Table):
    """A flow or a force, whose amplitude in each interval is controlled."""

    name: ColumnName
    velocity: FixedVector | None = None
    where: PartNames | None = None
    within: Condition | None = None
    force: FixedVector | None = None
    range: Range | None = None
    rate: Positive | None = None
    initial: Schedule | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.given("velocity", "force")) != 1:
            raise InputError("needs exactly one of velocity and force")
        if self.within is not None and self.where is None:
            raise InputError("within narrows where, the part of the boundary that moves")
        if self.force is not None and self.where is not None:
            raise InputError(
                'where applies only to a velocity; confine a force by its formula: "(x < 0.5)*y"'
            )
        return self


class Variable(Table):
    """An unknown that formulas may use: a number, a schedule or a field."""

    name: Word
    varies: Varies = ()
    where: PartNames | None = None
    within: Condition | None = None
    intervals: Count | None = None
    range: Range | None = None
    rate: Positive | None = None
    initial: FixedField | None = None
    weight: NotNegative = 0.0
    reference: FixedField = Formula(0)
    smoothness_weight: NotNegative = 0.0
    filter: Positive | None = None
    sharp: bool = False

    @property
    def in_space(self) -> bool:
        return "space" in self.varies

    @property
    def in_time(self) -> bool:
        return "time" in self.varies

    @property
    def start(self) -> Field:
        """`initial`, whose default is 0, or the nearest in the range."""
        low, high = self.range or (0.0, 0.0)
        return Formula(min(max(0.0, low), high)) if self.initial is None else self.initial

    @model_validator(mode="after")
    def _check(self) -> Self:
        needs = {
            "space": ("where", "within", "smoothness_weight", "filter", "sharp"),
            "time": ("intervals", "rate"),
        }
        for axis, keys in needs.items():
            for key in keys:
                if axis not in self.varies and getattr(self, key):
                    raise InputError(f'{key} applies only if varies lists "{axis}"')
        if self.sharp and self.range is None:
            raise InputError("sharp needs a range, to whose two ends the field is driven")
        if self.sharp and self.rate is not None:
            raise InputError("takes sharp or rate, not both: sharpening would break the rate")
        for key in self.given("initial", "reference"):
            field = getattr(self, key)
            if not (self.varies or isinstance(field, Formula)):
                raise InputError(f"{key} must be a number, since the variable is one; set varies")
            for word in sorted(field.variables) if isinstance(field, Formula) else ():
                if (axis := "time" if word == "t" else "space") not in self.varies:
                    raise InputError(f'{key} uses {word}, but varies does not list "{axis}"')
        first = self.initial.constant if isinstance(self.initial, Formula) else None
        if self.range and first is not None and not self.range[0] <= first <= self.range[1]:
            raise InputError(f"initial, {first:g}, lies outside the range {list(self.range)}")
        return self


class Quantity(Table):
    """A number that is reported and, if it has a goal, is part of the cost."""

    name: ColumnName
    of: Annotated[
        Literal[
            "integral",
            "mean",
            "variance",
            "misfit",
            "mix-norm",
            "peak",
            "flux",
            "power",
            "flow-rate",
            "force",
        ],
        ANY_SPELLING,
    ]
    field: Observed | None = None
    target: InputField | None = None
    where: PartNames | None = None
    within: Condition | None = None
    at: Point | None = None
    direction: Point | None = None
    when: Annotated[Literal["end", "average", "always"], ANY_SPELLING] = "end"
    goal: Goal | None = None
    weight: NotNegative = 1.0
    at_most: Number | None = None
    at_least: Number | None = None

    @property
    def is_bounded(self) -> bool:
        return bool(self.given("at_most", "at_least"))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.of == "misfit" and self.target is None:
            raise InputError("a misfit needs a target")
        if self.of != "misfit" and self.target is not None:
            raise InputError(f'target applies only to of = "misfit", not to "{self.of}"')
        self._check_place()
        if self.when == "always" and (self.goal or not self.is_bounded):
            raise InputError(
                'when = "always" is for a bound, at_most or at_least; '
                'a goal needs one number, from "end" or "average"'
            )
        if self.at_most is not None and self.at_least is not None and self.at_least > self.at_most:
            raise InputError(f"at_least, {self.at_least:g}, is above at_most, {self.at_most:g}")
        return self

    def _check_place(self) -> None:
        if self.field is not None and self.of in OF_THE_FLOW:
            raise InputError(f'field does not apply to of = "{self.of}", which is of the flow')
        if self.at is not None and self.given("where", "within"):
            raise InputError("takes a point, at, or a part, where and within, but not both")
        if self.at is not None and self.of not in _AT_A_POINT:
            raise InputError(f'at does not apply to of = "{self.of}"; a value at a point is "mean"')
        if self.of == "force" and not any(self.direction or ()):
            raise InputError("a force needs a direction that is not zero, such as [1, 0]")
        if self.of != "force" and self.direction is not None:
            raise InputError(f'direction applies only to of = "force", not to "{self.of}"')


class Scenario(Table):
    """One of several cases that the same control must serve."""

    name: FolderName
    weight: NotNegative = 1.0
    parameters: dict[str, Any] = pydantic.Field(default_factory=dict)  # as they were written
