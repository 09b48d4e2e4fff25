"""The preconditioner that suits a block of control."""

from collections.abc import Callable
from typing import Any

from bcp_dolfinx.control.field import FieldFlows
from bcp_dolfinx.control.uniform import UniformFlows
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.methods.interfaces import Objective, PlainMetric, Preconditioner
from bcp_dolfinx.optimize.precondition.adaptive import Adaptive, Approximation
from bcp_dolfinx.optimize.precondition.alternating import WithAlternating
from bcp_dolfinx.optimize.precondition.inputs import HessianInputs
from bcp_dolfinx.optimize.precondition.lagrangian import Lagrangian
from bcp_dolfinx.optimize.precondition.translation import TranslationModel
from bcp_dolfinx.optimize.precondition.windows import WindowedHessian


def _for_fields(inputs: HessianInputs, space: FieldFlows) -> Approximation:
    windows = WindowedHessian(inputs, space)
    return WithAlternating(inputs, windows) if inputs.strategy.has_bands else windows


APPROXIMATIONS: dict[type, Callable[[HessianInputs, Any], Approximation]] = {
    FieldFlows: _for_fields,
    UniformFlows: lambda inputs, _: TranslationModel(inputs),
}


def choose_preconditioner(
    discrete: DiscreteProblem,
    notify: Callable[[str], None],
    objective: Objective | None = None,
    lagrangian: Lagrangian | None = None,
) -> Preconditioner:
    """It falls back on the inner product of `objective`: by default, of the reduced cost."""
    plain = PlainMetric(objective or discrete.objective)
    if not discrete.strategy.factors:
        return plain
    inputs, space = discrete.hessian_inputs, discrete.space
    return Adaptive(inputs, APPROXIMATIONS[type(space)](inputs, space), notify, plain, lagrangian)
