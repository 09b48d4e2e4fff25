"""The coefficients of a species, as the materials override them."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
import ufl

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.engine.term import Term
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.simplex import show_point
from bcp_dolfinx.physics.scaled import Scaled
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.problem import Field, Formula, as_field, is_zero, key_of, names_of
from bcp_dolfinx.space.domain import Domain
from bcp_dolfinx.space.forms import Expression
from bcp_dolfinx.space.samples import Samples

# A coefficient that changes by this factor within a cell has no slope to speak of there.
_JUMP = 2.0

type Pieces = dict[str, tuple[Field | float, Indices]]


def pieces_of(domain: Domain, name: str, table: str = "equation") -> Pieces:
    """By key: what holds for `name`, and on which coarse cells. Later materials win."""
    problem, owner = domain.problem, np.full(len(domain.material), -1, dtype=np.int16)
    key = key_of(problem, domain.species, name) if table == "equation" else f"{table}.{name}"
    given = {-1: (key, getattr(getattr(problem, table), name))}
    for index, material in enumerate(problem.material):
        if (value := getattr(material, name, None)) is not None:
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


def _transfers(s: Symbols, times: list[float]) -> Iterator[tuple[str, Field, str, Mask]]:
    """Each one's key and field, the name of its nodal values, and its nodes. None is negative."""
    domain, part = s.domain, s.operators.part
    for index, entry in enumerate(domain.problem.boundary):
        if (field := entry.transfer) is not None:
            rows, key = np.flatnonzero(domain.entry == index), f"boundary.{index}.transfer"
            name, nodes = s.nodal_input(key, field, rows), part.marked(domain.mesh.boundary[rows])
            for time in [None] if domain.sampler.is_steady(field) else times:
                values = s.at_rest(time=time or 0.0)[name][nodes]
                refuse_unless_positive(key, part.points[nodes], values, time, or_zero=True)
            yield key, field, name, nodes


class Coefficient:
    """Checked at all `times`, which are this rank's own. Not collective.

    Its figures are taken with any fields and variables at their initial values.
    """

    def __init__(
        self,
        s: Symbols,
        pieces: Pieces,
        times: Iterable[float],
        positive: bool,
        or_zero: bool = False,
    ) -> None:
        self._symbols, self._operators, self.pieces = s, s.operators, pieces
        self.symbol = s.on_cells(list(pieces.values()))
        values, part = [value for value, _ in pieces.values()], s.operators.part
        self.reads = frozenset().union(*map(names_of, values))
        """The fields and variables on which it depends."""
        self.depends_on_time = not all(s.domain.sampler.is_steady(as_field(v)) for v in values)
        first = as_field(values[0])
        self.constant = first.constant if isinstance(first, Formula) and len(values) == 1 else None
        """Its value, if that is one number."""
        self.lowest, self.highest = np.full((2, len(part.coarse_cells)), self.constant or 0.0)
        """On each of the part's coarse cells, over all times."""
        self.initial = self.lowest.copy()
        """Its typical value on each, at the first of the times."""
        if self.constant is not None:
            return
        self.lowest[:], self.highest[:] = np.inf, -np.inf
        parent, order = s.assembler.parent, np.argsort(part.coarse_cells)
        rows = order[np.searchsorted(part.coarse_cells, parent, sorter=order)]
        members = {key: np.isin(parent, cells) for key, (_, cells) in pieces.items()}
        for index, time in enumerate(times if self.depends_on_time else [0.0]):
            samples = self.samples(s.at_rest(time=time))
            np.minimum.at(self.lowest, rows, samples.min(axis=1))
            np.maximum.at(self.highest, rows, samples.max(axis=1))
            if index == 0:
                self.initial = (self.lowest + self.highest) / 2
            for key, mine in members.items() if positive else ():
                when = time if self.depends_on_time else None
                refuse_unless_positive(key, s.rule.points[mine], samples[mine], when, or_zero)

    @property
    def changes(self) -> bool:
        """Whether it may differ from one moment to the next."""
        return self.depends_on_time or bool(self.reads)

    def samples(self, at: Moment) -> Floats:
        """At the points of the symbols' rule, by DOLFINx's cells."""
        s = self._symbols
        if self.reads:
            return at[self._sampled][s.rule.space.dofmap.list]
        s.set_time(self.symbol, at.time)
        return np.asarray(self.symbol.x.array[s.rule.space.dofmap.list])

    @cached_property
    def _sampled(self) -> str:
        return self._symbols.cell_input(next(iter(self.pieces)), list(self.pieces.values())).name

    @cached_property
    def in_fluid(self) -> float | None:
        """Its value throughout the fluid, if that is one number."""
        fluid = self._operators.domain.fluid
        values = [value for value, cells in self.pieces.values() if fluid[cells].any()]
        same = isinstance(values[0], float) and all(value == values[0] for value in values)
        return values[0] if same else None  # type: ignore[return-value]

    @cached_property
    def slope(self) -> Expression | None:
        """Its gradient, as one vector on each cell; None if each fluid has one value.

        Of one that depends on unknowns, only the share that comes through the fields is known.
        """
        s, fluid = self._symbols, self._operators.domain.fluid
        if all(isinstance(v, float) for v, cells in self.pieces.values() if fluid[cells].any()):
            return None
        if self.reads:
            fields = [s.functions[s.words[name]] for name in s.species if name in self.reads]
            slopes = [
                sum(ufl.derivative(self.symbol, y, y.dx(k)) for y in fields)
                for k in range(len(s.x))
            ]
            return ufl.as_vector(slopes) if fields else None
        points = s.rule.points
        fit = np.linalg.pinv(points - points.mean(axis=1, keepdims=True))
        function = s.assembler.by_cell(np.arange(len(points)), fit[:, :, 0] * 0)
        rows = function.function_space.dofmap.list[:, 0]

        def update(time: float) -> None:
            values = self.samples(s.at_rest(time=time))
            is_smooth = values.max(axis=1) < _JUMP * values.min(axis=1)
            changes = (values - values[:, :1]) * is_smooth[:, None]
            function.x.array.reshape(-1, fit.shape[1])[rows] = np.matvec(fit, changes)

        return s.following(function, update, not self.depends_on_time)

    def times(self, term: Term) -> Term:
        """The term, with each node's equation multiplied by the coefficient in the fluid there."""
        return term if self.in_fluid == 1 else Scaled(term, self._at_fluid_nodes)

    @cached_property
    def _at_fluid_nodes(self) -> str:
        """The name of that input. Between two fluids, the later material counts."""
        domain, part, key = self._operators.domain, self._operators.part, next(iter(self.pieces))
        owner, values = np.full(len(domain.fluid), -1), []
        for index, (value, cells) in enumerate(self.pieces.values()):
            owner[cells[domain.fluid[cells]]] = index
            values.append(value)
        owner = domain.levels.highest_at_nodes(owner, -1)[part.keys]
        pieces = [
            (value, Samples.at_nodes(self._operators, nodes := np.flatnonzero(owner == k)), nodes)
            for k, value in enumerate([self.in_fluid or 1.0, *values], -1)
            if k < 0 or self.in_fluid is None or isinstance(value, float)
        ]
        return self._symbols.formula_input(key, len(part), pieces).name


class Capacity(Coefficient):
    """c φ, which is what a volume of the medium holds. `in_fluid` and `times` are of c alone.

    Attributes:
        of_fluid: c, which is what the flow carries.
    """

    def __init__(self, s: Symbols, times: list[float]) -> None:
        self.of_fluid = Coefficient(s, pieces_of(s.domain, "capacity"), times, True)
        self.porosity = Coefficient(s, pieces_of(s.domain, "porosity"), times, True)
        vars(self).update(vars(c := self.of_fluid))
        if (phi := self.porosity).constant == 1:
            return
        self.symbol, self.pieces = c.symbol * phi.symbol, c.pieces | phi.pieces
        self.reads = c.reads | phi.reads
        self.depends_on_time = c.depends_on_time or phi.depends_on_time
        self.constant = c.constant and phi.constant and c.constant * phi.constant
        self.lowest, self.highest = c.lowest * phi.lowest, c.highest * phi.highest
        self.initial = c.initial * phi.initial

    def samples(self, at: Moment) -> Floats:
        c, phi = (one.constant or one.samples(at) for one in (self.of_fluid, self.porosity))
        return np.ones(self._symbols.rule.points.shape[:2]) * c * phi

    @property
    def in_fluid(self) -> float | None:  # type: ignore[override]
        return self.of_fluid.in_fluid

    def times(self, term: Term) -> Term:
        return self.of_fluid.times(term)


class Coefficients:
    """Of one species.

    Attributes:
        dispersivities: αL and αT, or nothing.
    """

    def __init__(self, s: Symbols, times: list[float]) -> None:
        self.is_mobile = s.problem.equation.mobile
        self.capacity = Capacity(s, times)
        lengths, everywhere = s.problem.equation.dispersivity or (), np.arange(len(s.domain.fluid))
        key = key_of(s.problem, s.name, "dispersivity")
        self.dispersivities = [
            Coefficient(s, {key: (length, everywhere)}, times, True, or_zero=True)
            for length in (lengths if self.is_mobile and not all(map(is_zero, lengths)) else ())
        ]
        may_vanish = bool(self.dispersivities) or not self.is_mobile
        self.diffusion = Coefficient(s, pieces_of(s.domain, "diffusion"), times, True, may_vanish)
        self.reaction = Coefficient(s, pieces_of(s.domain, "reaction"), times, False)
        self.transfers = list(_transfers(s, times))

    @property
    def diffusivities(self) -> Floats:
        """The least ν/c on each of the part's coarse cells; infinite in a group with no steps."""
        return np.abs(self.diffusion.lowest) / self.capacity.of_fluid.highest.clip(1e-300)
