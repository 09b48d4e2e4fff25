"""The coefficients and sources of each species on the grid, divided by its storage c φ."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.physics.data import sources
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.terms.context import Context
from bcp_dolfinx.problem import Field, Formula, as_field
from bcp_dolfinx.spectral.data import NodalData
from bcp_dolfinx.spectral.exponential import Transport
from bcp_dolfinx.spectral.operators import SpectralOperators
from bcp_dolfinx.spectral.reactions import Kinetics, Rates
from bcp_dolfinx.spectral.transport import Layout

# Beyond this rate times the step, a linear reaction would take a polynomial of too high a degree.
_STIFF = 200.0

type Named = Mapping[str, Floats]


class Species:
    """Collective.

    Its reaction and source join the exponential of the transport, which is exact. If they are
    nonlinear, coupled or stiff, it is `split`: they are taken at the nodes, in steps of their own.
    """

    def __init__(self, s: Symbols, given: Context) -> None:
        assert isinstance(s.operators, SpectralOperators)
        self.name, self._operators, self._clock = s.name, s.operators, s.clock
        equation, self._data = s.problem.equation, given.data
        assert isinstance(equation.capacity, float) and isinstance(equation.porosity, float)
        self.storage = equation.capacity * equation.porosity
        self.mobility = equation.mobile / equation.porosity
        """Its velocity as a multiple of the flow's."""
        fields = (source.field for source in sources(s.domain))
        formula = next((one for one in fields if isinstance(one, Formula) and one.names), None)
        self.formula = None if formula is None else formula.on(s.operators.box.points)
        self.reads: frozenset[str] = frozenset() if formula is None else formula.names
        self._clipped = self.reads & given.kinetics.non_negative
        """Concentrations in a stiff reaction. Where two undershoot, their product would grow."""
        data = map(as_field, (equation.diffusion, equation.reaction, equation.source))
        self.changes = not all(map(s.domain.sampler.is_steady, data))
        """Whether any of its data change in time."""
        self.diffusion = self._coefficient(equation.diffusion)
        self.reaction = self._coefficient(equation.reaction)
        fastest = s.operators.grid.ranks.max(given.coefficients.reaction.highest.max(initial=0))
        is_stiff = bool(fastest * s.clock.timeline.dt > _STIFF * self.storage)
        self._last: Transport | None = None
        self.split = is_stiff or s.reads_fields(formula) or s.clock.rule.is_steady

    def supply(self, step: int) -> Floats | None:
        """The part of the source that is known, as its mean over a step."""
        if not self._data.supplies:
            return None
        operators = self._operators
        return operators.on_grid(self._data.loads.row(step)) / (
            operators.box.weights * self.storage
        )

    def transport(self, layout: Layout, step: int, flow: Floats) -> Transport:
        flow = flow if self.mobility == 1 else self.mobility * flow
        reaction = 0.0 if self.split else self.reaction(step)
        if self.changes or self._last is None:
            self._last = Transport(layout, flow, self.diffusion(step), reaction)
            return self._last
        return self._last.under(flow)

    def source(self, step: int, time: float, named: Named) -> Floats | None:
        known = self.supply(step)
        if self.formula is None:
            return known
        values = self.formula.value(time, self._words(named)) / self.storage
        return values if known is None else values + known

    def partials(self, time: float, named: Named) -> dict[str, Floats]:
        """Of the source. A root has no slope at zero."""
        found = {} if self.formula is None else self.formula.partials(time, self._words(named))
        found |= {name: np.where(named[name] < 0, 0, found[name]) for name in self._clipped}
        return {name: np.where(np.isinf(p), 0, p / self.storage) for name, p in found.items()}

    def _words(self, named: Named) -> Named:
        return {**named, **{name: np.maximum(named[name], 0) for name in self._clipped}}

    def _coefficient(self, given: Field | float) -> Callable[[int], Floats | float]:
        if isinstance(given, float):
            return lambda step: given / self.storage
        data, time = NodalData(self._operators, given, "nodal"), self._clock.centre_time
        at = lru_cache(1)(lambda t: data(t, t) / self.storage)
        return lambda step: at(0.0 if data.is_steady else time(step))


def kinetics_of(
    species: Sequence[Species], step: int, variables: Named, whole: bool = False
) -> Kinetics:
    """The rates of those that are split, or of all. Slopes are by species, then by variables."""
    names = [*(one.name for one in species), *variables]

    def kinetics(time: float, y: Floats) -> Rates:
        named = dict(zip(names, [*y, *variables.values()], strict=True))
        values, slopes = np.zeros(y.shape), np.zeros((len(y), len(names), y.shape[1]))
        for row, one in enumerate(species):
            if one.split or whole:
                source, slopes[row, row] = one.source(step, time, named), -one.reaction(step)
                values[row] = slopes[row, row] * y[row] + (0 if source is None else source)
                for name, partial in one.partials(time, named).items():
                    slopes[row, names.index(name)] += partial
        return Rates(values, slopes)

    return kinetics
