"""Fields, inputs and controls: everything that a term can read, each by its name."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.rules import Clock, Stepping

if TYPE_CHECKING:
    from bcp_dolfinx.engine.derivatives import Duals, Tangents
    from bcp_dolfinx.engine.term import Term
    from bcp_dolfinx.engine.values import Moment

TIME, STEP_TIME = "t", "the step's time"
"""Read by whatever changes with each substep, and with each step."""

type Instant = Literal["start", "stage", "end"]
"""At which values of a substep a term is taken. "start" is explicit."""


def rate_of(field: str) -> str:
    """The name of its derivative in time."""
    return f"∂{field}/∂t"


def extrapolated(field: str) -> str:
    """The name of its linear extrapolation from the last two steps to the step's time.

    What reads a field under this name need not be solved together with it.
    """
    return f"{field}, extrapolated"


@dataclass(frozen=True, eq=False)
class Field:
    """An unknown, with the equation Σ terms = load that determines it."""

    name: str
    space: str
    """The kind of its nodes, by which a matrix finds its pattern."""
    size: int
    stepping: Stepping
    terms: Sequence[tuple["Term", Instant]]
    fixed: Indices
    """The entries that boundary values hold."""
    boundary_values: str | None = None
    """The input that has them. None means zero, as it does for `initial`."""
    initial: str | None = None
    load: Callable[[int], Floats] | None = None
    """By the number of the substep."""


class Input(ABC):
    """An explicit function of what it reads. Its values are primal arrays, and never change."""

    name: str
    size: int
    reads: frozenset[str] = frozenset()
    keeps_all = False
    """Whether to keep every value of a run, and not only the last."""
    copies: str | None = None
    """A name that it only adds something known to, so that the two have the same derivatives."""

    @abstractmethod
    def value(self, at: "Moment") -> Floats: ...

    def tangent(self, at: "Moment", tangents: "Tangents") -> Floats:
        """The derivative along `tangents`. Only an input that depends on an unknown needs it."""
        raise NotImplementedError(self.name)

    def add_transposed(self, at: "Moment", dual: Floats, duals: "Duals") -> None:
        """The transpose of `tangent`."""
        raise NotImplementedError(self.name)

    def slope(self, at: "Moment", field: str) -> Floats | float:
        """The diagonal of its derivative by a field that is solved for at the same time."""
        raise NotImplementedError(self.name)


class Known(Input):
    """Data: an input that depends on nothing but, perhaps, the time."""

    def __init__(self, name: str, value: Callable[["Moment"], Floats], *reads: str) -> None:
        self.name, self._value, self.reads = name, value, frozenset(reads)

    def value(self, at: "Moment") -> Floats:
        return self._value(at)


class Schedule(NamedTuple):
    """How a control is laid out in time."""

    row_of: Callable[[int], int] = lambda step: 0
    """The row of its table that acts in a step."""
    intervals: int = 1


class System:
    """What each name stands for. A field or a control hides an input of the same name."""

    def __init__(
        self,
        clock: Clock,
        fields: Iterable[Field],
        inputs: Mapping[str, Input],
        controls: Mapping[str, Schedule],
    ) -> None:
        self.clock, self.inputs, self.controls = clock, inputs, controls
        self.fields = {field.name: field for field in fields}
        self.field_of = {
            name: field
            for field in self.fields.values()
            for name in (field.name, rate_of(field.name), extrapolated(field.name))
        }
        self.follows: dict[str, tuple[str, ...]] = {}
        """For each field that has no memory, all that determines it."""
        self._sources: dict[str, frozenset[str]] = {}

    def is_input(self, name: str) -> bool:
        return name in self.inputs and name not in self.field_of and name not in self.controls

    def sources(self, *names: str) -> frozenset[str]:
        """The fields, controls and times that these names depend on, through any inputs."""
        for name in names:
            if name not in self._sources:
                reads = self.inputs[name].reads if self.is_input(name) else None
                self._sources[name] = frozenset([name]) if reads is None else self.sources(*reads)
        return frozenset().union(*(self._sources[name] for name in names))

    def varies(self, name: str) -> bool:
        """Whether it has a derivative: it depends on a field or a control."""
        return not self.sources(name) <= {TIME, STEP_TIME}

    def reads_fields(self, name: str) -> bool:
        return not self.sources(name).isdisjoint(self.field_of)

    def changes(self, *names: str) -> int:
        """About how many values some names take, together, in a run."""
        counts, steps = [1], self.clock.timeline.count
        for source in self.sources(*names):
            field = self.field_of.get(source)
            if source in self.controls:
                counts.append(self.controls[source].intervals)
            elif source in self.follows:
                counts.append(self.changes(*self.follows[source]))
            elif source == TIME or (field and field.stepping is self.clock):
                is_held = field and source == extrapolated(field.name)
                counts.append(steps if is_held else steps * self.clock.stride)
            else:
                counts.append(steps)
        return max(counts)
