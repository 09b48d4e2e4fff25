"""The tables that a problem may repeat, with their own rules. See docs/problem-file.md."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from bcp_dolfinx.errors import InputError

from .field_values import (
    Coefficient,
    Condition,
    NotNegativeField,
    PositiveCoefficient,
    ScalarField,
    Schedule,
    SourceField,
    VectorField,
)
from .formula import Formula
from .table import Table
from .values import (
    ANY_SPELLING,
    ColumnName,
    Count,
    Goal,
    NotNegative,
    Number,
    PartNames,
    Positive,
    Range,
    Varies,
    Wall,
    Word,
)


class Material(Table):
    """Other coefficients on some cells. A later entry overrides what an earlier one set."""

    where: PartNames | None = None
    within: Condition | None = None
    capacity: PositiveCoefficient | None = None
    diffusion: PositiveCoefficient | None = None
    reaction: Coefficient | None = None
    source: SourceField | None = None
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
    value: ScalarField | None = None
    flux: SourceField | None = None
    transfer: NotNegativeField | None = None
    ambient: ScalarField | None = None
    inflow: ScalarField | None = None
    wall: Wall | None = None
    velocity: VectorField | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.given("transfer", "ambient")) == 1:
            raise InputError("transfer and ambient go together: ν ∂y/∂n = transfer (ambient - y)")
        conditions = self.given("value", "flux", "transfer", "inflow")
        if len(conditions) > 1 or not (conditions or self.given("wall", "velocity")):
            found = " and ".join(conditions)
            raise InputError(
                "needs exactly one of value and flux, or else transfer or inflow"
                + (f", but has {found}" if found else ", unless it sets a wall or a velocity")
            )
        if self.velocity is not None and self.wall == "open":
            raise InputError('a velocity fixes the flow here, so wall cannot be "open"')
        return self


class Actuator(Table):
    """A flow or a force, whose amplitude in each interval is controlled."""

    name: ColumnName
    velocity: VectorField | None = None
    where: PartNames | None = None
    within: Condition | None = None
    force: VectorField | None = None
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
    initial: ScalarField | None = None
    weight: NotNegative = 0.0
    reference: ScalarField = Formula(0)
    smoothness_weight: NotNegative = 0.0
    filter: Positive | None = None
    sharp: bool = False

    @property
    def in_space(self) -> bool:
        return "space" in self.varies

    @property
    def in_time(self) -> bool:
        return "time" in self.varies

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
        return self


class Quantity(Table):
    """A number that is reported and, if it has a goal, is part of the cost."""

    name: ColumnName
    of: Annotated[
        Literal["integral", "mean", "variance", "misfit", "mix-norm", "peak", "flux"], ANY_SPELLING
    ]
    target: ScalarField | None = None
    where: PartNames | None = None
    within: Condition | None = None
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
        if self.when == "always" and (self.goal or not self.is_bounded):
            raise InputError(
                'when = "always" is for a bound, at_most or at_least; '
                'a goal needs one number, from "end" or "average"'
            )
        if self.at_most is not None and self.at_least is not None and self.at_least > self.at_most:
            raise InputError(f"at_least, {self.at_least:g}, is above at_most, {self.at_most:g}")
        return self
