"""The capacity, the diffusion and the reaction, as the materials override them."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.simplex import show_point
from bcp_dolfinx.problem import Field, as_field
from bcp_dolfinx.space.domain import Domain
from bcp_dolfinx.space.forms import Expression
from bcp_dolfinx.space.operators import Operators
from bcp_dolfinx.space.symbols import Symbols

# A coefficient that changes by this factor within a cell has no slope to speak of there.
_JUMP = 2.0


def pieces_of(domain: Domain, name: str) -> dict[str, tuple[Field | float, Indices]]:
    """By key: what holds for `name`, and on which coarse cells. Later materials win."""
    problem, owner = domain.problem, np.full(len(domain.material), -1, dtype=np.int16)
    given = {-1: (f"equation.{name}", getattr(problem.equation, name))}
    for index, material in enumerate(problem.material):
        if (value := getattr(material, name)) is not None:
            owner[domain.cells(material.where, material.within, f"material.{index}")] = index
            given[index] = f"material.{index}.{name}", value
    found = {key: (value, np.flatnonzero(owner == index)) for index, (key, value) in given.items()}
    return {key: piece for key, piece in found.items() if len(piece[1])}


def refuse_unless_positive(
    key: str, points: Floats, values: Floats, time: float | None, or_zero: bool = False
) -> None:
    if values.size and not (values.min() >= 0 if or_zero else values.min() > 0):
        when = "" if time is None else f" when t = {time:g}"
        place = show_point(points.reshape(values.size, -1)[values.argmin()])
        rule = "must not be negative" if or_zero else "must be positive"
        raise InputError(f"{key}: {rule}, but is {values.min():g} at {place}{when}")


def _refuse_negative_transfer(operators: Operators, times: list[float]) -> None:
    domain, part = operators.domain, operators.part
    for index, entry in enumerate(domain.problem.boundary):
        if entry.transfer is not None:
            points = part.points[part.marked(domain.mesh.boundary[domain.entry == index])]
            sample, key = domain.sampler.at(entry.transfer, points), f"boundary.{index}.transfer"
            for time in [None] if domain.sampler.is_steady(entry.transfer) else times:
                refuse_unless_positive(key, points, sample(time or 0.0), time, or_zero=True)


class Coefficient:
    """Checked at all `times`, which are this rank's own. Not collective."""

    def __init__(self, symbols: Symbols, name: str, times: Iterable[float], positive: bool) -> None:
        self._symbols, self._operators = symbols, (operators := symbols.operators)
        self._pieces = pieces = pieces_of(operators.domain, name)
        self.symbol = symbols.on_cells(list(pieces.values()))
        values, sampler = [value for value, _ in pieces.values()], operators.domain.sampler
        self.ages = not all(sampler.is_steady(as_field(value)) for value in values)
        self.constant = values[0] if isinstance(values[0], float) and len(values) == 1 else None
        """Its value, if that is one number."""
        parent, part = symbols.assembler.parent, operators.part
        self.lowest, self.highest = np.full((2, len(part.coarse_cells)), self.constant or 0.0)
        """On each of the part's coarse cells, over all times."""
        self.initial = self.lowest.copy()
        """Its typical value on each, at the first of the times."""
        if self.constant is not None:
            return

        self.lowest[:], self.highest[:] = np.inf, -np.inf
        order = np.argsort(part.coarse_cells)
        rows = order[np.searchsorted(part.coarse_cells, parent, sorter=order)]
        members = {key: np.isin(parent, cells) for key, (_, cells) in pieces.items()}
        for index, time in enumerate(times if self.ages else [0.0]):
            symbols.set_time(self.symbol, time)
            points, samples = symbols.samples(self.symbol)
            np.minimum.at(self.lowest, rows, samples.min(axis=1))
            np.maximum.at(self.highest, rows, samples.max(axis=1))
            if index == 0:
                self.initial = (self.lowest + self.highest) / 2
            for key, mine in members.items() if positive else ():
                refuse_unless_positive(
                    key, points[mine], samples[mine], time if self.ages else None
                )

    @cached_property
    def in_fluid(self) -> float | None:
        """Its value throughout the fluid, if that is one number."""
        fluid = self._operators.domain.fluid
        values = [value for value, cells in self._pieces.values() if fluid[cells].any()]
        same = isinstance(values[0], float) and all(value == values[0] for value in values)
        return values[0] if same else None  # type: ignore[return-value]

    @cached_property
    def slope(self) -> Expression | None:
        """Its gradient, as one vector on each cell; None if each fluid has one value."""
        symbols, fluid = self._symbols, self._operators.domain.fluid
        if all(isinstance(v, float) for v, cells in self._pieces.values() if fluid[cells].any()):
            return None
        points, _ = symbols.samples(self.symbol)
        fit = np.linalg.pinv(points - points.mean(axis=1, keepdims=True))
        function = symbols.assembler.by_cell(np.arange(len(points)), fit[:, :, 0] * 0)
        rows = function.function_space.dofmap.list[:, 0]

        def update(time: float) -> None:
            symbols.set_time(self.symbol, time)
            values = symbols.samples(self.symbol)[1]
            is_smooth = values.max(axis=1) < _JUMP * values.min(axis=1)
            changes = (values - values[:, :1]) * is_smooth[:, None]
            function.x.array.reshape(-1, fit.shape[1])[rows] = np.matvec(fit, changes)

        return symbols.following(function, update, not self.ages)

    @cached_property
    def at_fluid_nodes(self) -> Callable[[float], Floats]:
        """Between two fluids, the later material's."""
        domain, part = self._operators.domain, self._operators.part
        values = np.full(len(part), self.in_fluid or 1.0)
        if self.in_fluid is not None:
            return lambda time: values
        owner = np.full(len(domain.fluid), -1)
        for index, (_, cells) in enumerate(self._pieces.values()):
            owner[cells[domain.fluid[cells]]] = index
        owner = domain.levels.highest_at_nodes(owner, -1)[part.keys]
        samples = [
            (owner == index, domain.sampler.at(as_field(value), part.points[owner == index]))
            for index, (value, _) in enumerate(self._pieces.values())
        ]

        def sampled(time: float) -> Floats:
            for nodes, sample in samples:
                values[nodes] = sample(time)
            return values

        if self.ages:
            return sampled
        sampled(0.0)
        return lambda time: values


class Coefficients:
    def __init__(self, symbols: Symbols, times: list[float]) -> None:
        self.capacity = Coefficient(symbols, "capacity", times, positive=True)
        self.diffusion = Coefficient(symbols, "diffusion", times, positive=True)
        self.reaction = Coefficient(symbols, "reaction", times, positive=False)
        _refuse_negative_transfer(symbols.operators, times)

    @property
    def diffusivities(self) -> Floats:
        """The least ν/c on each of the part's coarse cells; infinite in a group with no steps."""
        return np.abs(self.diffusion.lowest) / self.capacity.highest.clip(1e-300)
