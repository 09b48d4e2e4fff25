"""The region that a problem asks for, unless it would leave the control without a bound."""

import numpy as np
from scipy.linalg import orth

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.optimize.limits.metric import MeanFlow
from bcp_dolfinx.optimize.limits.region import Region
from bcp_dolfinx.optimize.limits.speeds import Speeds
from bcp_dolfinx.problem import Problem

BOUND_THE_SPEED = "limits.rms_speed, limits.top_speed or a positive cost.control_weight"
_ROUNDING = 1e-12


def choose_region(problem: Problem, speeds: Speeds) -> Region | None:
    """None if the control is free, and pays for its speed. Collective."""
    bounds, weight = speeds.space.bounds, problem.cost.control_weight
    ranges = bounds if bounds is not None and np.isfinite(bounds).any() else None
    if weight and not speeds.limits and ranges is None:
        return None
    mean_flow, faults = None, []
    if not weight and not speeds.limits.keys() & {"rms_speed", "top_speed"}:
        if speeds.kind == "actuators":
            faults += _unbounded_actuators(problem, speeds, ranges)
        elif speeds.kind == "field" and len(speeds.space.free_translations):
            faults += _open_to_uniform_flow(speeds)
            mean_flow = MeanFlow(speeds)
    region = Region(speeds, ranges, mean_flow)
    if region.centre is not None and speeds.fullness(region.centre) >= 1:
        faults.append(
            "limits: they are already broken with each actuator as near to rest as its range "
            "allows; raise them, or widen the ranges"
        )
    with speeds.rows.grid.ranks.watch.together():
        if faults:
            raise InputError("\n".join(faults))
    return region


def _open_to_uniform_flow(speeds: Speeds) -> list[str]:
    """Only the one mean flow round a periodic domain is a nuisance that can be taken out."""
    domain, levels = speeds.operators.domain, speeds.operators.part.levels
    normals = domain.surface.normals[domain.surface.walls == "open"]
    crossing = np.linalg.norm(normals @ speeds.space.free_translations.T, axis=1)
    if (crossing > 1e-4 * np.linalg.norm(normals, axis=1)).any():
        flow, remedy = "through the open boundary", "close the walls, or give"
    elif len(levels.pieces(domain.mesh.cells[domain.fluid])[1]) > 1:
        flow, remedy = "along one of the separate channels", "give"
    else:
        return []
    return [
        f"limits: a uniform flow {flow} has no gradient, so nothing bounds it and there may be "
        f"no optimum; {remedy} {BOUND_THE_SPEED}"
    ]


def _unbounded_actuators(problem: Problem, speeds: Speeds, ranges: Floats | None) -> list[str]:
    """Those that, alone or together, give a uniform flow."""
    columns = np.arange(speeds.space.width)
    if ranges is not None:
        columns = columns[~np.isfinite(ranges).all(axis=0)]
    if not len(columns):
        return []
    mass, stiffness = (
        speeds.gram(name)[np.ix_(columns, columns)] for name in ("rms_speed", "rms_gradient")
    )
    sizes = np.sqrt(np.where(mass.diagonal() > 0, mass.diagonal(), 1))
    mass, stiffness = (matrix / np.outer(sizes, sizes) for matrix in (mass, stiffness))
    moving = orth(mass, _ROUNDING)
    slopes, patterns = np.linalg.eigh(speeds.length**2 * moving.T @ stiffness @ moving)
    shares = np.linalg.norm(moving @ patterns[:, slopes < _ROUNDING**0.75], axis=1)
    return [
        f"actuator.{column}: {problem.actuator[column].name!r} can drive a uniform flow, which "
        f"has no gradient, so nothing bounds it; give it a range, or give {BOUND_THE_SPEED}"
        for column in columns[shares > 1e-3].tolist()
    ]
