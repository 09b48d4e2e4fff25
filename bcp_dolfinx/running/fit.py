"""How well the data determine fitted numbers.

With the misfit J of N observations and its Gauss-Newton matrix H for p unknowns, their covariance
is 2 J H⁻¹ / (N - p). That takes the noise from the residuals, as independent and, where weights
differ, with variances in inverse proportion to them.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.problem import Field

_MOST_UNKNOWNS = 100  # each takes two sweeps
# Of H with a unit diagonal: an eigenvalue that counts as zero, and a share in its vector.
_SINGULAR, _INVOLVED = 1e-9, 1e-3


class Fit(NamedTuple):
    figures: dict[str, Any]
    """The summary's entry."""
    warnings: list[str]


def fit_of(discrete: DiscreteProblem, point: Evaluation) -> Fit | None:
    """None unless the cost is a misfit, and a few unknowns include numbers. Collective."""
    variables, misfits = discrete.variables, _misfits(discrete)
    places = variables.parts(np.arange(variables.size))  # type: ignore[arg-type]
    numbers = {
        int(at[0, 0]): one
        for one, at in zip(variables, places, strict=True)
        if not one.entry.varies
    }
    is_small = not any(one.entry.in_space for one in variables) and variables.size <= _MOST_UNKNOWNS
    if not (misfits and numbers and is_small and point.stable) or discrete.space.exists:
        return None
    count = sum(count for count, _ in misfits.values()) * len(discrete.objective.cases.weights)
    misfit = sum(point.parts[name] / share for name, (_, share) in misfits.items())
    inverse, is_lost = _inverse(_gauss_newton_matrix(discrete, point))
    freedom = count - variables.size + int(is_lost.any())
    sizes = np.sqrt(inverse.diagonal())
    errors = sizes * np.sqrt(2 * max(misfit, 0) / freedom) if freedom > 0 else np.nan * sizes
    errors[is_lost], warnings = np.inf, list(_unused_rows(discrete))
    if freedom <= 0:
        warnings.append(
            f"The fit has {count} observations for {variables.size} unknowns, which leaves none "
            "to estimate its errors from. Add a sensor."
        )
    for at, one in numbers.items():
        if is_lost[at]:
            cause = "some change of it, alone or with other unknowns, leaves the misfit as it is"
        elif errors[at] > (size := max(abs(point.control.extra[at]), one.size / 2)):
            cause = f"its standard error is {errors[at]:.3g}, beside a size of {size:.3g}"
        else:
            continue
        warnings.append(
            f"{one.key}: the data do not determine {one.name!r}: {cause}. Add a sensor, or make "
            "it a parameter."
        )
    known = {at: one.name for at, one in numbers.items() if not is_lost[at]}
    figures = {
        "observations": count,
        "standard_errors": {one.name: float(errors[at]) for at, one in numbers.items()},
        "correlations": {
            name: {
                other: float(inverse[i, j] / (sizes[i] * sizes[j])) for j, other in known.items()
            }
            for i, name in known.items()
        },
    }
    return Fit(figures, warnings)


def _unused_rows(discrete: DiscreteProblem) -> Iterator[str]:
    """A log is read at the ends of the steps alone."""
    timeline = discrete.timeline
    for index, quantity in enumerate(discrete.problem.quantity):
        logged = discrete.sampler.logged_times(quantity.target)
        if logged is None or quantity.goal is None:
            continue
        rows = sum(0 < time <= timeline.end * (1 + 1e-9) for time in logged)
        if quantity.when == "end" and rows > 1:
            yield (
                f"quantity.{index}: only the end of its log is fitted. To fit all {rows} rows, "
                'set when = "average".'
            )
        elif rows > 1.5 * timeline.count:
            yield (
                f"quantity.{index}: its log has {rows} rows, but is read only at the ends of the "
                f"{timeline.count} steps. To use them all, set time.steps = {rows}."
            )


def _gauss_newton_matrix(discrete: DiscreteProblem, point: Evaluation) -> Floats:
    """Of the misfit alone, without the variables' own weights."""
    objective, columns = discrete.objective, []
    for unit in np.eye(discrete.variables.size):
        direction = objective.pool.zeros()
        direction.extra[:] = unit
        columns.append(objective.gauss_newton(point, direction, with_effort=False).extra)
    matrix = discrete.grid.ranks.sum(columns)
    return (matrix + matrix.T) / 2


def _inverse(matrix: Floats) -> tuple[Floats, np.ndarray]:
    """The pseudo-inverse, whatever the units, and the unknowns that have a share in the kernel."""
    sizes = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1))
    values, vectors = np.linalg.eigh(matrix / np.outer(sizes, sizes))
    is_zero = values < _SINGULAR
    kept = vectors[:, ~is_zero] / sizes[:, None]
    return kept / values[~is_zero] @ kept.T, np.linalg.norm(vectors[:, is_zero], axis=1) > _INVOLVED


def _misfits(discrete: DiscreteProblem) -> dict[str, tuple[int, float]]:
    """For each part of the cost, `_observations`. Nothing if any part is no misfit."""
    problem, domain, found = discrete.problem, discrete.domain, {}
    for index, quantity in enumerate(problem.quantity):
        if quantity.of == "misfit" and quantity.goal == "minimise":
            nodes = 1
            if quantity.at is None:
                rows, on_boundary = domain.place_of_quantity(index)
                simplices = domain.mesh.boundary if on_boundary else domain.mesh.cells
                nodes = len(np.unique(domain.levels.keys_of(simplices[rows])))
            is_last = quantity.when == "end"
            found[quantity.name] = _observations(discrete, quantity.target, nodes, is_last)
    cost, nodes = problem.cost, domain.levels.numbering.count
    found["tracking"] = _observations(discrete, cost.target, nodes, False)
    found["terminal"] = _observations(discrete, cost.terminal_target, nodes, True)
    names = [term.name for term in discrete.objective.state_costs]
    return {name: found[name] for name in names} if found.keys() >= set(names) else {}


def _observations(
    discrete: DiscreteProblem, target: Field | Any, nodes: int, is_last: bool
) -> tuple[int, float]:
    """Their number, and the share of their noise's variance that interpolation in time keeps."""
    timeline, logged = discrete.timeline, discrete.sampler.logged_times(target)
    if logged is None or is_last:
        return (nodes if logged is None else 1) * (1 if is_last else timeline.count), 1.0
    places = np.interp(timeline.dt * np.arange(1, timeline.count + 1), logged, range(len(logged)))
    late = places % 1
    used = np.union1d(np.floor(places + 1e-9), np.ceil(places - 1e-9))
    return min(len(used), timeline.count), float(np.mean(late**2 + (1 - late) ** 2))
