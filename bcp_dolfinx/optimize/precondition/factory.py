"""The preconditioner that suits a kind of control."""

from collections.abc import Callable

from bcp_dolfinx.control.field import FieldFlows
from bcp_dolfinx.optimize.interfaces import PlainMetric, Preconditioner
from bcp_dolfinx.optimize.precondition.adaptive import Adaptive
from bcp_dolfinx.optimize.precondition.alternating import WithAlternating
from bcp_dolfinx.optimize.precondition.inputs import HessianInputs
from bcp_dolfinx.optimize.precondition.translation import TranslationModel
from bcp_dolfinx.optimize.precondition.windows import WindowedHessian


def choose_preconditioner(inputs: HessianInputs, notify: Callable[[str], None]) -> Preconditioner:
    space = inputs.objective.space
    if not inputs.strategy.factors:
        return PlainMetric(inputs.objective)
    if isinstance(space, FieldFlows):
        windows = WindowedHessian(inputs, space)
        if inputs.strategy.has_bands:
            return Adaptive(inputs, WithAlternating(inputs, windows), notify)
        return Adaptive(inputs, windows, notify)
    return Adaptive(inputs, TranslationModel(inputs), notify)
