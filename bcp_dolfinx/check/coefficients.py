"""Coefficients that depend on the fields or the variables, and turn negative during the run."""

from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats, Mask
from bcp_dolfinx.check.doubt import Doubt
from bcp_dolfinx.check.variation import ROUNDING, moments
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.physics.coefficients import Coefficient
from bcp_dolfinx.problem import names_of


class _Signed(NamedTuple):
    """What must not be negative."""

    samples: Callable[[Moment], Floats]
    members: dict[str, Mask]
    """By key, the samples that it gives."""
    reads: Iterable[str]


def negative_coefficients(discrete: DiscreteProblem, point: Evaluation) -> Iterator[Doubt]:
    """Any other coefficient has been checked before the run. Collective."""
    time = discrete.timeline
    for sample, members, reads in _signed(discrete):
        reach = np.zeros((2, len(members), time.count))
        for step, at in moments(discrete, point):
            samples = sample(at)
            for side, values in zip(reach, (-samples, samples), strict=True):
                side[:, step - 1] = [values[mine].max(initial=0) for mine in members.values()]
        for key, below, above in zip(members, *discrete.grid.ranks.max(reach), strict=True):
            if (is_negative := below > ROUNDING * above.max()).any():
                first = time.time(int(is_negative.argmax()) + 1)
                when = "" if discrete.problem.time.steady else f" from t = {first:.4g}"
                yield Doubt(
                    "range",
                    f"{key} is negative{when}, down to {-below.max():.3g}, and the equation then "
                    f"has no meaning. Keep it positive for all values of "
                    f"{', '.join(sorted(reads))}, as max(..., a small number) does.",
                )


def _signed(discrete: DiscreteProblem) -> Iterator[_Signed]:
    """Those of the species and of the flow, but for reactions, which may have either sign."""
    owners: list[object] = [one.coefficients for one in discrete.equations.values()]
    if (model := discrete.model.flows.model) is not None:
        owners.append(getattr(model, "fluid", model))
    parent = discrete.symbols.assembler.parent
    for one in (one for owner in owners for name, one in vars(owner).items() if name != "reaction"):
        if isinstance(one, Coefficient) and one.reads:
            members = {key: np.isin(parent, cells) for key, (_, cells) in one.pieces.items()}
            yield _Signed(one.samples, members, one.reads)
    for equation in discrete.equations.values():
        for key, field, name, nodes in equation.coefficients.transfers:
            if reads := names_of(field):
                yield _Signed(itemgetter(name), {key: nodes}, reads)
