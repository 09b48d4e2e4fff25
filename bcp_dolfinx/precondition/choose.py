"""The preconditioner that suits a kind of control."""

from collections.abc import Callable

from bcp_dolfinx.control.field import FieldFlows
from bcp_dolfinx.optimize.interfaces import PlainMetric, Preconditioner
from bcp_dolfinx.precondition.adaptive import Adaptive
from bcp_dolfinx.precondition.setting import Setting
from bcp_dolfinx.precondition.translation import TranslationModel
from bcp_dolfinx.precondition.windows import WindowedHessian


def choose_preconditioner(setting: Setting, notify: Callable[[str], None]) -> Preconditioner:
    space = setting.objective.space
    if not setting.plan.factors:
        return PlainMetric(setting.objective)
    if isinstance(space, FieldFlows):
        return Adaptive(setting, WindowedHessian(setting, space), notify)
    return Adaptive(setting, TranslationModel(setting), notify)
