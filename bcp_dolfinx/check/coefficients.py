"""Coefficients that depend on the fields or the variables, and turn negative during the run."""

from collections.abc import Iterator

import numpy as np

from bcp_dolfinx.check.doubt import Doubt
from bcp_dolfinx.check.variation import ROUNDING, moments
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.physics.coefficients import Coefficient


def negative_coefficients(discrete: DiscreteProblem, point: Evaluation) -> Iterator[Doubt]:
    """Any other coefficient has been checked before the run. Collective."""
    s, time = discrete.symbols, discrete.timeline
    for coefficient in _signed(discrete):
        members = [np.isin(s.assembler.parent, cells) for _, cells in coefficient.pieces.values()]
        reach = np.zeros((2, len(members), time.count))
        for step, at in moments(discrete, point):
            samples = coefficient.samples(at)
            for side, values in zip(reach, (-samples, samples), strict=True):
                side[:, step - 1] = [values[mine].max(initial=0) for mine in members]
        for key, below, above in zip(
            coefficient.pieces, *discrete.grid.ranks.max(reach), strict=True
        ):
            if (is_negative := below > ROUNDING * above.max()).any():
                first = time.time(int(is_negative.argmax()) + 1)
                when = "" if discrete.problem.time.steady else f" from t = {first:.4g}"
                yield Doubt(
                    "range",
                    f"{key} is negative{when}, down to {-below.max():.3g}, and the equation then "
                    f"has no meaning. Keep it positive for all values of "
                    f"{', '.join(sorted(coefficient.reads))}, as max(..., a small number) does.",
                )


def _signed(discrete: DiscreteProblem) -> list[Coefficient]:
    """Those of the species and of the flow, but for reactions, which may have either sign."""
    owners: list[object] = [one.coefficients for one in discrete.equations.values()]
    if (model := discrete.model.flows.model) is not None:
        owners.append(getattr(model, "fluid", model))
    found = (one for owner in owners for name, one in vars(owner).items() if name != "reaction")
    return [one for one in found if isinstance(one, Coefficient) and one.reads]
