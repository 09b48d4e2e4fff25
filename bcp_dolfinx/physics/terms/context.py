"""What a term of a species may use, beside its symbols."""

from functools import cached_property
from typing import NamedTuple

from bcp_dolfinx.physics.coefficients import Coefficients
from bcp_dolfinx.physics.correction import NetFluxes
from bcp_dolfinx.physics.darcy.exchange import Exchange
from bcp_dolfinx.physics.data import Data
from bcp_dolfinx.physics.kernels.skew import LinkFluxes
from bcp_dolfinx.physics.kinetics import Kinetics
from bcp_dolfinx.space.operators import Operators


class Fluxes:
    """Those of the flow, which are computed once for all species."""

    def __init__(self, operators: Operators) -> None:
        self._operators = operators
        self.is_tuned = operators.domain.problem.solver.kernels == "auto"

    @cached_property
    def on_links(self) -> LinkFluxes:
        return LinkFluxes(self._operators)

    @cached_property
    def at_nodes(self) -> NetFluxes:
        return NetFluxes(self._operators, self.on_links.divergence if self.is_tuned else None)


class Context(NamedTuple):
    coefficients: Coefficients
    data: Data
    kinetics: Kinetics
    fluxes: Fluxes | None
    """None if nothing flows."""
    exchange: Exchange | None = None
    """That with the water of a Darcy flow, whose flux then stands for the velocity."""
