"""Where a variable may stand, so that the cost has a derivative by it, and is defined."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .enclosure import Enclosure, enclose
from .entries import Variable
from .formula import Formula
from .messages import shown
from .species_rules import needing_diffusion
from .steps import dependents
from .vocabulary import COORDINATES, JUMPS, NO_DERIVATIVE
from .walk import Tables, entries, is_complete, named_fields, role, values

_POSITIVE = ("capacity", "diffusion", "viscosity", "conductivity", "porosity")
_NOT_NEGATIVE = ("transfer", "resistance", "dispersivity")
_SAMPLES, _LEVELS = 512, 17
_PROBES = (0.37, 1.9, 310.0, -0.83)  # stand for a field or a coordinate whose values are unknown


def variable_conflicts(tables: Tables, is_optimised: bool) -> Iterator[str]:
    variables = {variable.name: variable for _, variable in entries(tables, "variable")}
    if not variables:
        return
    only_reported = {key for key, q in entries(tables, "quantity") if not (q.goal or q.is_bounded)}
    needing = needing_diffusion(tables)
    positive_diffusions = {key for key, _ in needing.values()}
    used: set[str] = set()
    effective: set[str] = set()
    for key, formula in named_fields(tables):
        if not isinstance(formula, Formula):
            continue
        own = {name: variables[name] for name in sorted(formula.names) if name in variables}
        if key.rpartition(".")[0] not in only_reported and not _is_idle_target(key, tables):
            effective |= own.keys()
        used |= own.keys()
        table, what = role(key)
        for name, variable in own.items():
            if table == "well" and variable.in_space:
                yield f"{key}: uses {name}, which varies in space; a well is a single place"
            if what == "initial" and variable.in_time:
                yield f"{key}: uses {name}, which varies in time, but this is the state at t = 0"
        if not own or key.rpartition(".")[0] in only_reported:
            continue
        if fault := _without_derivative(formula, own):
            yield f"{key}: {fault}"
        elif what in _POSITIVE + _NOT_NEGATIVE:
            is_strict = what in _POSITIVE
            if what == "diffusion" and table == "material":
                is_strict = key.split(".")[3] in needing if key.count(".") > 2 else bool(needing)
            elif what == "diffusion":
                is_strict = key in positive_diffusions
            yield from _sign(key, formula, own, _known_spans(tables), is_strict)
    # A user's UFL term may read any variable.
    has_terms = any(role(key)[1].endswith("term") for key, _ in values(tables))
    if is_complete(tables) and not has_terms:
        for key, variable in entries(tables, "variable"):
            if variable.name not in used:
                yield f"{key}.name: no formula uses {variable.name!r}, so it could change nothing"
            elif variable.name not in effective and is_optimised:
                yield (
                    f"{key}.name: only a target without a weight, or a quantity with neither a "
                    f"goal nor a bound, uses {variable.name!r}, so it could not change the cost"
                )


def _is_idle_target(key: str, tables: Tables) -> bool:
    weights = {"target": "tracking_weight", "terminal_target": "terminal_weight"}
    table, what = role(key)
    return table == "cost" and not getattr(tables["cost"], weights[what])


def _without_derivative(formula: Formula, variables: Mapping[str, Variable]) -> str | None:
    """What keeps the pointwise derivative by a variable from being the whole derivative."""
    steps = formula.steps
    switches = {
        index: step.operands[0] if step.operation == "where" else index
        for index, step in enumerate(steps)
        if step.operation in (*JUMPS, *NO_DERIVATIVE, "where")
    }
    moved = dependents(steps, variables)
    if not (moving := [(i, switch) for i, switch in switches.items() if switch in moved]):
        return None
    smooth = {len(steps) - 1}  # the steps on which the result depends through no switch
    for index in reversed(range(len(steps))):
        if index in smooth and switches.get(index) != index:
            smooth.update(steps[index].operands[index in switches :])
    smooth_words = {steps[index].operation for index in smooth}
    for index, switch in moving:
        part = formula.part(switch)
        own = sorted(name for name in part.names if name in variables)
        # A switch on variables alone is a kink or one jump. Any other sweeps over the domain.
        sweeps = part.variables or len(own) < len(part.names)
        if sweeps or steps[index].operation in NO_DERIVATIVE or not smooth_words.issuperset(own):
            name = next((name for name in own if name not in smooth_words), own[0])
            return (
                f"{shown(part.text)} changes in jumps, so its derivative by {name} is zero or "
                "undefined; write a smooth step of some width w, such as "
                f'"(1 + tanh(({name} - x)/w))/2" for "x < {name}", or use min and max for a kink'
            )
    return None


def _known_spans(tables: Tables) -> dict[str, tuple[float, float]]:
    mesh, time = tables["mesh"], tables["time"]
    corners = mesh and not mesh.holes and (mesh.rectangle or mesh.box)
    spans = dict(zip(COORDINATES, zip(*corners, strict=True), strict=False)) if corners else {}
    return spans | ({"t": (0.0, time.end)} if time else {})


def _sign(
    key: str,
    formula: Formula,
    variables: Mapping[str, Variable],
    spans: dict[str, tuple[float, float]],
    is_strict: bool,
) -> Iterator[str]:
    """Refuses only for values that do break the rule, since an enclosure may be too wide."""
    spans = {} if role(key)[0] in ("material", "boundary") else dict(spans)  # those hold on a part
    for name, variable in variables.items():
        start = variable.start.constant if isinstance(variable.start, Formula) else None
        if span := variable.range or (start is not None and (start, start)):
            spans[name] = span
    words = sorted(formula.names | formula.variables)
    boxes = {w: Enclosure(*map(np.float64, spans.get(w, (-np.inf, np.inf)))) for w in words}
    if enclose(formula, boxes).low > 0:
        return
    samples = _samples(formula, {w: spans[w] for w in words if w in spans})
    unknown = {w: np.array(_PROBES)[:, None] for w in words if w not in spans}
    found = np.fmax.reduce(np.atleast_2d(formula.evaluate(**samples, **unknown)))
    rounding = 1e-15 * np.max(np.abs(found), where=np.isfinite(found), initial=0)
    if not (breaks := found <= 0 if is_strict else found < -rounding).any():
        return
    worst = int(np.argmin(np.where(breaks, found, np.inf)))
    names = [name for name in variables if name in samples][:3]
    if names:
        place = ", ".join(f"{name} = {samples[name][worst]:g}" for name in names)
        cure = (
            "narrow the range" if variables[names[0]].range else "set the initial value and a range"
        )
        rule = "stay positive" if is_strict else "not be negative"
        yield (
            f"{key}: must {rule}, but reaches {found[worst] + 0:g} at {place}; {cure} of {names[0]}"
        )


def _samples(formula: Formula, spans: Mapping[str, tuple[float, float]]) -> dict[str, Any]:
    """Seeded points of a box, and the corner to which the formula falls from its centre."""
    centre = {word: (low + high) / 2 for word, (low, high) in spans.items()}
    at = dict.fromkeys([*COORDINATES, "t", *formula.names], _PROBES[0]) | centre
    slopes = formula.on(np.array([[at[axis] for axis in COORDINATES]])).partials(at["t"], at)
    random, samples = np.random.default_rng(0), {}
    for word, (low, high) in spans.items():
        levels = [*np.linspace(low, high, _LEVELS), *[low, high, min(max(0, low), high)] * 5]
        downhill = high if word in slopes and slopes[word][0] < 0 else low
        samples[word] = np.append(downhill, random.choice(levels, _SAMPLES))
    return samples
