"""All that differs between finite elements and the spectral basis."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from bcp_dolfinx.control.field import FieldFlows
from bcp_dolfinx.engine.periodic import PeriodicSweeps
from bcp_dolfinx.engine.sweeps import Sweeps
from bcp_dolfinx.engine.system import System
from bcp_dolfinx.model.planned import PlannedProblem
from bcp_dolfinx.physics.data import Data
from bcp_dolfinx.physics.equation import Equation
from bcp_dolfinx.physics.flow.assembly import Flows
from bcp_dolfinx.physics.stability import Stability
from bcp_dolfinx.physics.steppers import Steppers
from bcp_dolfinx.physics.transient import sweeps_of
from bcp_dolfinx.space.operators import Operators
from bcp_dolfinx.space.patterns import Patterns
from bcp_dolfinx.spectral.data import SpectralData
from bcp_dolfinx.spectral.equation import SpectralEquation, SpectralStability
from bcp_dolfinx.spectral.flows import ModalFlows, SpectralFlows
from bcp_dolfinx.spectral.operators import SpectralOperators
from bcp_dolfinx.spectral.steppers import SteadyBlock, UnsteadyBlock
from bcp_dolfinx.spectral.transient import ModalTransient

_MOST_KEPT = 2**29


class Basis(NamedTuple):
    operators: type[Operators]
    data: type[Data]
    equation: type[Equation]
    flows: type[Flows]
    field_control: type[FieldFlows]
    stability: type[Stability]
    sweeps: Callable[[Any, Patterns, System, Sequence[Any], PlannedProblem], Sweeps]


def _element_sweeps(
    operators: Operators,
    patterns: Patterns,
    system: System,
    unknowns: Sequence[Any],
    planned: PlannedProblem,
) -> Sweeps:
    steppers = Steppers(operators, patterns, system, unknowns)
    return sweeps_of(steppers, operators.grid, system, planned.strategy.segment)


def _spectral_sweeps(
    operators: SpectralOperators,
    patterns: Patterns,
    system: System,
    equations: Sequence[SpectralEquation],
    planned: PlannedProblem,
) -> Sweeps:
    species, segment = [one.species for one in equations], planned.strategy.segment
    if system.clock.rule.is_steady:
        steady = SteadyBlock(operators, system, species)
        return Sweeps(operators.grid, system, lambda *_: steady, segment)
    # What a stated budget has to spare is promised to the result.
    room = 0 if planned.problem.solver.memory_mb else min(planned.spare_bytes / 4, _MOST_KEPT)
    block = UnsteadyBlock(operators, system, species, room)
    segment = max(segment - segment % block.shared, block.shared)
    if system.clock.is_periodic:
        transient = partial(ModalTransient, operators, equations)
        return PeriodicSweeps(operators.grid, system, lambda *_: block, segment, transient)
    return Sweeps(operators.grid, system, lambda *_: block, segment)


BASES = {
    "elements": Basis(Operators, Data, Equation, Flows, FieldFlows, Stability, _element_sweeps),
    "spectral": Basis(
        SpectralOperators,
        SpectralData,
        SpectralEquation,
        SpectralFlows,
        ModalFlows,
        SpectralStability,
        _spectral_sweeps,
    ),
}
