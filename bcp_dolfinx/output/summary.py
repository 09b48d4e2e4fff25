"""The figures of summary.json that are measured on the solution."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.step_data import runs
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.output.catalogue import of_species
from bcp_dolfinx.output.course import Course
from bcp_dolfinx.output.folder import SUMMARY, write_text
from bcp_dolfinx.output.solution import plain_variables
from bcp_dolfinx.problem.entries import Material
from bcp_dolfinx.problem.vocabulary import STATE
from bcp_dolfinx.space.boundary_parts import boundary_parts
from bcp_dolfinx.space.domain import Domain


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    write_text(folder / SUMMARY, json.dumps(summary, indent=2, ensure_ascii=False) + "\n")


def add_picture_seconds(folder: Path, seconds: float) -> None:
    """Pictures are drawn from a finished result, so their time is no part of its total."""
    summary = json.loads((folder / SUMMARY).read_bytes())
    summary["seconds"]["pictures"] = seconds
    write_summary(folder, summary)


def as_json(value: Any) -> Any:
    """JSON has no infinity or NaN, which an unstable run may produce; they become null."""
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [as_json(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def describe_domain(domain: Domain) -> dict[str, Any]:
    coarse, materials = domain.mesh, domain.problem.material
    sizes = np.bincount(domain.material + 1, coarse.cell_measures(), len(materials) + 1)[1:]
    return {
        "mesh": {
            "dimension": coarse.dimension,
            "degree": domain.problem.mesh.degree,
            "coarse_cells": len(coarse.cells),
            "cells": 2**coarse.dimension * len(coarse.cells),
            "vertices": domain.levels.numbering.count,
            "nodes": domain.levels.numbering.count,
            "curved": coarse.curved is not None,
            "measure": coarse.measure,
        },
        "boundary": _boundary(domain),
        "materials": [
            {"name": _name_of(material), "size": size, "solid": material.solid}
            for material, size in zip(materials, sizes.tolist(), strict=True)
        ],
    }


def _boundary(domain: Domain) -> list[dict[str, Any]]:
    """The parts of the first mobile species, each with the conditions of all the mobile ones."""
    parts = boundary_parts(domain)
    described = [part.describe() for part in parts]
    mobile = [one.name for one in domain.problem.species if one.mobile]
    if len(mobile) > 1:
        by_species = {name: boundary_parts(domain.of(name)) for name in mobile}
        for part, entry in zip(parts, described, strict=True):
            holders: dict[str, list[str]] = {}
            for name, own in by_species.items():
                met = (one.condition for one in own if np.isin(one.rows, part.rows).any())
                holders.setdefault(" or ".join(dict.fromkeys(met)), []).append(name)
            texts = (f"{', '.join(names)}: {text}" for text, names in holders.items())
            entry["condition"] = "; ".join(texts if len(holders) > 1 else holders)
    return described


def _name_of(material: Material) -> str:
    names = [", ".join(material.where or ()), material.within.text if material.within else ""]
    return " where ".join(filter(None, names)) or "all"


def _ends(discrete: DiscreteProblem, point: Evaluation, name: str) -> dict[str, dict[str, float]]:
    final = np.zeros(len(discrete.part))
    if discrete.timeline.count in discrete.timeline.steps:
        final = point.solution.at_steps(discrete.model.segments[-1], name)[-1]
    ends = {"initial": point.solution.initial(name), "final": discrete.grid.sum_in_time(final)}
    return {when: _statistics(discrete, y) for when, y in ends.items()}


def describe_names(discrete: DiscreteProblem, point: Evaluation, course: Course) -> dict[str, Any]:
    """The entries of the species, or of the one state, and of the variables that are numbers."""
    states = {name: _ends(discrete, point, name) for name in discrete.equations}
    balances = {name: one.balance for name, one in course.species.items()}
    entries: dict[str, Any] = {"species": states, "balances": balances}
    if not discrete.problem.species:
        entries = {"state": states[STATE], "balance": balances[STATE]}
    if discrete.problem.variable:
        values = plain_variables(discrete, point)
        numbers = (one.name for one in discrete.problem.variable if not one.varies)
        entries["variables"] = {name: values[name].item() for name in numbers}
    return entries


def _statistics(discrete: DiscreteProblem, y: Floats) -> dict[str, float]:
    operators, total = discrete.operators, discrete.grid.sum_in_space
    low, high = discrete.grid.ranks.max([-y.min(initial=np.inf), y.max(initial=-np.inf)]).tolist()
    integral, measure = total(operators.weights @ np.c_[y, np.ones_like(y)]).tolist()
    deviation = y - integral / measure
    variance = float(total(deviation @ (operators.mass @ deviation))) / measure
    return {"min": -low, "max": high, "integral": integral, "variance": variance}


class Errors:
    """L²(Q) distances from the exact solution and the target, as far as the problem has them."""

    def __init__(self, discrete: DiscreteProblem) -> None:
        """Refuses an exact solution that is not finite, so build this before a long run."""
        self._discrete, exact, points = discrete, discrete.problem.exact, discrete.part.points
        fields = {name: one.problem.exact.state for name, one in discrete.equations.items()}
        self._states = {
            name: discrete.sampler.at(field, points)
            for name, field in fields.items()
            if field is not None
        }
        self._control = [discrete.sampler.at(field, points) for field in exact.control or ()]
        for step in discrete.timeline.steps:
            self._exact_control(step)
            for name in self._states:
                self._exact_state(name, step)

    def __call__(self, point: Evaluation) -> dict[str, float]:
        discrete, objective = self._discrete, self._discrete.objective
        flow, squares = objective.own_flow(point.control), np.zeros(1 + len(self._states))
        for segment in objective.model.segments if self._states or self._control else ():
            for run in runs(segment):
                if self._control:
                    given = [flow(step).reshape(-1, len(self._control)).T for step in run]
                    exact = [self._exact_control(step) for step in run]
                    squares[0] += self._square(np.concatenate(given) - np.concatenate(exact))
                for index, name in enumerate(self._states, 1):
                    y = point.solution.at_steps(segment, name)
                    rows = y[run.start - segment.start + 1 : run.stop - segment.start + 1]
                    squares[index] += self._square(rows - [self._exact_state(name, n) for n in run])
        control, *states = np.sqrt(discrete.timeline.dt * discrete.grid.ranks.sum(squares)).tolist()

        errors = {"control": control} if self._control else {}
        if states:
            errors["state"] = math.hypot(*states)
        errors |= {of_species("state", n): e for n, e in zip(self._states, states, strict=True)}
        for term in [term for term in objective.state_costs if term.is_least_squares][:1]:
            if at_zero := float(discrete.grid.ranks.sum(term.value_at_zero())):
                errors["target_relative"] = float(np.sqrt(point.parts[term.name] / at_zero))
        return errors

    def _exact_state(self, name: str, step: int) -> Floats:
        return self._states[name](self._discrete.timeline.time(step))

    def _exact_control(self, step: int) -> Floats:
        time = self._discrete.clock.centre_time(step)
        return np.array([component(time) for component in self._control])

    def _square(self, rows: Floats) -> float:
        rows = np.ascontiguousarray(rows)
        return float(np.vdot(rows, self._discrete.operators.apply_mass(rows)))
