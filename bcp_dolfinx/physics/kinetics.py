"""Reactions between species, which are taken at the nodes. See "Reactions" in docs/method.md.

A source f(y) becomes M f(y_i). With the same mass matrix as the rate, each node then has the
kinetics of a stirred vessel, and the combinations that the reactions conserve are conserved.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.system import Instant
from bcp_dolfinx.physics.coefficients import Coefficients, pieces_of
from bcp_dolfinx.physics.data import Data, Source, sources
from bcp_dolfinx.physics.inputs import FormulaInput, Piece
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.problem import Field, Formula, as_field, names_of
from bcp_dolfinx.space import forms
from bcp_dolfinx.space.samples import Samples

# Beyond this rate times the step, Crank-Nicolson's factor for a decay is negative.
_STIFF = 2.0
_PROBES = 6


def is_nodal(s: Symbols, term: Formula) -> bool:
    """Whether a term of a source is taken at the nodes, which would miss a narrow pattern."""
    in_space = any(one.in_space and one.name in term.names for one in s.problem.variable)
    return bool(s.problem.species) and not in_space and term.variables <= {"t"}


def data_range(s: Symbols, data: Data) -> Floats:
    """The least and the greatest of a species' initial and boundary values. Collective."""
    values = [data.initial]
    for index, entry in enumerate(s.problem.boundary):
        rows = np.flatnonzero(s.domain.entry == index)
        nodes = s.operators.part.marked(s.domain.mesh.boundary[rows])
        for key in entry.given("value", "inflow", "ambient"):
            given = s.nodal_input(f"boundary.{index}.{key}", getattr(entry, key), rows)
            values += [s.at_rest(time=time)[given][nodes] for time in _probe_times(s)]
    joined = np.concatenate(values)
    ends = [-joined.min(initial=np.inf), joined.max(initial=-np.inf)]
    return s.operators.grid.ranks.max(ends) * np.array([-1, 1])


def _probe_times(s: Symbols) -> Floats:
    return s.problem.time.end * (np.arange(_PROBES) + 0.5) / _PROBES


class Kinetics:
    """Of all species together. Collective."""

    def __init__(
        self, symbols: Symbols, coefficients: Mapping[str, Coefficients], data: Mapping[str, Data]
    ) -> None:
        self._symbols, self._coefficients, self._data = symbols, coefficients, data
        self._ranks, self._views = symbols.operators.grid.ranks, {n: symbols.of(n) for n in data}
        self.is_stiff = bool(symbols.problem.species) and self._is_stiff()
        self.instant: Instant = "end" if self.is_stiff else "start"
        """Stiff reactions are taken at the end of each substep, as backward Euler would."""
        self.non_negative = self._find_non_negative() if self.is_stiff else set()

    def takes_reaction(self, species: str) -> bool:
        """Whether a0 y is among the sources, since a0 depends on the species."""
        s = self._views[species]
        terms = [value for value, _ in pieces_of(s.domain, "reaction").values()]
        is_local = all(isinstance(f := as_field(t), Formula) and is_nodal(s, f) for t in terms)
        return is_local and any(map(s.reads_fields, terms))

    def inputs(self, s: Symbols) -> Iterator[tuple[str, Indices, sp.csr_array]]:
        """For the cells of each material: the name of the nodal source, and the mass matrix."""
        on, operators = s.assembler, s.operators
        for key, field, cells, _ in self._cell_sources(s.name, self.takes_reaction(s.name)):
            terms = field.summands() if isinstance(field, Formula) else []
            if terms := [t for t in terms if s.reads_fields(t) and is_nodal(s, t)]:
                function = self._at_nodes(s, key, Formula.sum(terms), cells)
                function.pieces = [self._extended(piece) for piece in function.pieces]
                is_whole = len(cells) == len(s.domain.mesh.cells)
                form = forms.mass(on.trial, on.test, on.dx(cells))
                yield function.name, cells, operators.mass if is_whole else on.matrix(form)

    def _cell_sources(self, species: str, with_reaction: bool) -> Iterator[Source]:
        s = self._views[species]
        yield from (source for source in sources(s.domain) if not source.is_flux)
        for key, (value, cells) in pieces_of(s.domain, "reaction").items() if with_reaction else ():
            if isinstance(a0 := as_field(value), Formula) and not a0.is_zero:
                text = f"-({a0.part(len(a0.steps) - 1).text}) * {species}"
                yield Source(key, Formula(text, names={species, *a0.names}), cells, False)

    def _at_nodes(self, s: Symbols, key: str, field: Field, cells: Indices) -> FormulaInput:
        part = s.operators.part
        nodes = np.flatnonzero(part.marked(s.domain.mesh.cells[cells]))
        entries = slice(None) if len(nodes) == len(part) else nodes
        return s.formula_input(
            key, len(part), [(field, Samples.at_nodes(s.operators, nodes), entries)]
        )

    def _extended(self, piece: Piece) -> Piece:
        """Below zero, a concentration's kinetics go on along their slope at its typical size.

        The product a b would otherwise grow where both undershoot. This restores them, and keeps
        whatever linear combination the reactions conserve.
        """
        if not (words := sorted(self.non_negative & piece.arguments.keys())):
            return piece

        def parts(time: float, named: Mapping[str, Floats]) -> tuple[dict, Mapping[str, Floats]]:
            clipped = {**named, **{word: np.maximum(named[word], 0) for word in words}}
            typical = {word: np.full(1, self._sizes[word]) for word in words}
            return clipped, piece.partials(time, {**named, **typical})

        def value(time: float, named: Mapping[str, Floats]) -> Floats:
            clipped, slopes = parts(time, named)
            return sum(
                (slopes[w] * np.minimum(named[w], 0) for w in words), piece.value(time, clipped)
            )

        def partials(time: float, named: Mapping[str, Floats]) -> Mapping[str, Floats]:
            clipped, slopes = parts(time, named)
            found = dict(piece.partials(time, clipped))
            for other in named.keys() - words:  # the slopes change with these too
                step = 1e-5 * np.where(named[other] != 0, np.abs(named[other]), 1.0)
                above, below = (
                    parts(time, {**named, other: named[other] + h})[1] for h in (step, -step)
                )
                change = sum((above[w] - below[w]) * np.minimum(named[w], 0) for w in words)
                found[other] = found[other] + change / (2 * step)
            return found | {w: np.where(named[w] < 0, slopes[w], found[w]) for w in words}

        return piece._replace(value=value, partials=partials)

    @cached_property
    def _ranges(self) -> dict[str, Floats]:
        return {name: data_range(s, self._data[name]) for name, s in self._views.items()}

    @cached_property
    def _sizes(self) -> dict[str, float]:
        """A species that is given nothing but zero may grow as large as the others."""
        sizes = {name: float(np.abs(ends).max()) for name, ends in self._ranges.items()}
        return {name: size or max(sizes.values()) or 1.0 for name, size in sizes.items()}

    def _probes(self) -> Iterator[tuple[float, dict[str, Floats]]]:
        """Uniform states between zero and the typical sizes, each with a time."""
        random, ones = np.random.RandomState(0), np.ones(len(self._symbols.operators.part))
        for k, time in enumerate(_probe_times(self._symbols)):
            shares = (
                random.uniform(size=len(self._sizes)) if k > 1 else np.full(len(self._sizes), k)
            )
            sizes = zip(self._sizes.items(), shares, strict=True)
            yield time, {name: share * size * ones for (name, size), share in sizes}

    @cached_property
    def _whole_sources(self) -> dict[str, list[FormulaInput]]:
        return {
            name: [
                self._at_nodes(s, *one[:3])
                for one in self._cell_sources(name, True)
                if s.reads_fields(one.field)
            ]
            for name, s in self._views.items()
        }

    @np.errstate(all="ignore")
    def _is_stiff(self) -> bool:
        s, rate = self._symbols, 0.0
        for name, functions in self._whole_sources.items():
            given = self._coefficients[name]
            for time, state in [(0.0, {}), *self._probes()] if functions else []:
                slopes = sum(one.slope(s.at_rest(state, time), name) for one in functions)
                rate = max(
                    rate, np.max(-slopes, initial=0) / given.capacity.lowest.min(initial=np.inf)
                )
        length = s.clock.timeline.dt * (2 if s.clock.rule.is_explicit else 1)
        if s.clock.rule.is_steady:  # the time of diffusion across a cell
            cell = s.domain.mesh.cell_measures().max() ** (2 / s.operators.dimension)
            fastest = max(one.diffusivities.max(initial=0) for one in self._coefficients.values())
            length = cell / (float(self._ranks.max(np.nan_to_num(fastest, posinf=0))) or np.inf)
        return bool(self._ranks.max(rate) * length > _STIFF)

    @np.errstate(all="ignore")
    def _find_non_negative(self) -> set[str]:
        """The species that are given nothing negative, and that nothing consumes at zero."""
        found = set()
        for name, s in self._views.items():
            data, lowest = self._data[name], self._ranges[name][0]
            # Against coarse hats, which unlike quadratic functions are nowhere negative.
            for supply in data.supplies if s.clock.substeps else ():
                loads = supply.loads(s.clock.substeps[:1]) @ s.operators.part.prolongation
                lowest = min(lowest, loads.min(initial=0) + 0.02 * loads.max(initial=0))
            for time, state in self._probes():
                at = s.at_rest(state | {name: 0 * state[name]}, time)
                rates = sum(one.value(at) for one in self._whole_sources[name])
                lowest = min(lowest, np.min(np.nan_to_num(rates), initial=0))
            is_open = any(
                names_of(one.field) and (one.is_flux or not s.reads_fields(one.field))
                for one in sources(s.domain)
            )
            if not (self._ranks.max(-lowest) > 0 or is_open or s.problem.equation.term):
                found.add(name)
        return found
