"""Whether a spectral grid still holds the finest structure of the state."""

from collections.abc import Iterator

import numpy as np

from bcp_dolfinx.check.doubt import Doubt
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.spectral.operators import SpectralOperators

_FINE, _MOST = 0.75, 0.02
# Of the largest mean square in the run: a variance below this is the error of the steps.
_NOISE = 1e-12


def lost_filaments(discrete: DiscreteProblem, point: Evaluation) -> Iterator[Doubt]:
    """If the finest modes hold much of the variance, at the end or on average. Collective."""
    operators, timeline = discrete.operators, discrete.timeline
    if not isinstance(operators, SpectralOperators):
        return
    box, names = operators.box, list(discrete.equations)
    groups = np.array([box.fineness > _FINE, box.squares > 0, box.squares >= 0], dtype=float)
    sums = np.zeros((len(names), len(groups), timeline.count))
    for segment in discrete.model.segments:
        for name, table in zip(names, sums, strict=True):
            for step, row in zip(segment, point.solution.at_steps(segment, name)[1:], strict=True):
                table[:, step - 1] = groups @ box.modes(operators.on_grid(row)) ** 2
    for name, (fine, variance, square) in zip(names, discrete.grid.sum_in_time(sums), strict=True):
        shares = fine / variance.clip(max(_NOISE * square.max(), 1e-300))
        if max(shares[-1], shares.mean()) > _MOST:
            first = timeline.time(int(np.argmax(shares > _MOST)) + 1)
            when = "" if discrete.problem.time.steady else f" from t = {first:.3g} on"
            whose = repr(name) if discrete.problem.species else "the state"
            yield Doubt(
                "refinement",
                f"the grid no longer holds the filaments of {whose}{when}: the finest quarter of "
                f"its wavenumbers has up to {shares.max():.0%} of the variance.",
                {"mesh.refine": discrete.problem.mesh.refine + 1},
            )
