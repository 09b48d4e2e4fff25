"""The requirement that wells balance, where no given head lets water in or out."""

from collections.abc import Iterator

import numpy as np

from bcp_dolfinx.engine.step_data import Tabulator
from bcp_dolfinx.model.deviation import Deviation
from bcp_dolfinx.model.measures import Integral, Region
from bcp_dolfinx.model.observed import Measured, Observed
from bcp_dolfinx.physics.darcy.aquifer import Aquifer
from bcp_dolfinx.physics.inputs import Combination
from bcp_dolfinx.problem.entries import Quantity


def water_balances(aquifer: Aquifer | None) -> Iterator[Observed]:
    """A bound for each closed piece of ground whose rates are unknowns. Collective in space.

    The flow takes the excess from those wells anyway. This makes the variables tell the truth.
    """
    if aquifer is None or aquifer.rates.excess is None:
        return
    s, rates = aquifer.symbols, aquifer.rates
    operators, pieces = s.operators, np.flatnonzero(rates.is_held)
    table = Tabulator(s.domain.sampler, s.clock.timeline, operators.part.points, False)
    for count, piece in enumerate(pieces.tolist(), 1):
        name = "excess of water" + f" {count}" * (len(pieces) > 1)
        share = np.eye(1, len(rates.is_held), piece) * (operators.grid.space.rank == 0)
        values = Deviation(
            s, table, s.add(Combination(f"the {name}", 1, {aquifer.rates.excess: share}))
        )
        bound = Quantity(name=name, of="flow-rate", when="always", at_most=0, at_least=0)
        yield Measured(bound, Integral(Region.of_weights(operators, np.ones(1))), values, s.clock)
