"""Which fields of a run are worth showing, and on which scales."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.output.catalogue import facets_key, of_species
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report.numbers import ROUNDING
from bcp_dolfinx.report.scales import Kind, Scale, finite_range, scales_through_time


class Layer(NamedTuple):
    """A field at the shown steps. One with a scale of the kind "speed" is a flow."""

    title: str
    values: Callable[[int], Floats]
    scales: dict[int, Scale]
    is_still: bool = False
    """Whether a strip of several times shows it at the last alone."""

    @property
    def is_rescaled(self) -> bool:
        return len(set(self.scales.values())) > 1


def scalar_layers(run: SavedRun, steps: Sequence[int]) -> list[Layer]:
    """The variables that fill the domain, and then each species."""
    layers = []
    for name, variable in run.catalogue.variables.items():
        if variable.in_space and not run.has(facets_key(name)):
            values = _reader(run, name)
            scale = Scale.covering(_ranges(values, steps), "level")
            layers.append(Layer(name, values, dict.fromkeys(steps, scale), not variable.in_time))
    for name in run.catalogue.species:
        layers += _species_layers(run, name, steps)
    return layers


def _species_layers(run: SavedRun, name: str, steps: Sequence[int]) -> list[Layer]:
    """The species; and its target and misfit, unless the target is absent or uniform."""
    field = of_species("target", name)
    state, target = _reader(run, name), _reader(run, field)
    ranges = _ranges(state, steps)
    aims = _ranges(target, steps) if _has(run, field) else []
    if not any(high - low > ROUNDING * max(-low, high) for low, high in aims):
        return [Layer(name, state, _scales(steps, ranges, "level"))]

    def misfit(step: int) -> Floats:
        return state(step) - target(step)

    shared = _scales(steps, list(np.hstack([ranges, aims])), "level")
    size = max(-shared[steps[0]].low, shared[steps[0]].high)
    signed = _scales(steps, _ranges(misfit, steps), "signed", size)
    is_still = all(np.array_equal(target(step), target(steps[0])) for step in steps[1:])
    return [
        Layer(name, state, shared),
        Layer(field.replace(".", " of "), target, shared, is_still),
        Layer(f"{name} − target", misfit, signed, is_still),
    ]


def flow_layers(run: SavedRun, steps: Sequence[int]) -> list[Layer]:
    """The whole flow, and the control's part if that is not all of it. None that is at rest."""
    control = _reader(run, "control")
    flows = {} if run.catalogue.kind == "uniform" else {"flow": control}
    if _has(run, "velocity"):
        whole = _reader(run, "velocity")
        gaps = (
            np.abs(whole(n) - control(n)).max() / np.abs(whole(n)).max() for n in steps[1:] or steps
        )
        flows = {"flow": whole}
        if run.catalogue.has_control and any(gap > 1e-6 for gap in gaps):
            flows["the control's part"] = control
    layers = []
    for title, flow in flows.items():
        ranges = [finite_range(np.hypot.reduce(flow(step), axis=1)) for step in steps]
        if np.nan_to_num(ranges).any():
            layers.append(Layer(title, flow, _scales(steps, ranges, "speed")))
    return layers


def pressure_layers(run: SavedRun, steps: Sequence[int]) -> list[Layer]:
    if not _has(run, "pressure"):
        return []
    pressure = _reader(run, "pressure")
    title = "head" if run.problem.get("flow", {}).get("model") == "darcy" else "pressure"
    return [Layer(title, pressure, _scales(steps, _ranges(pressure, steps), "level"))]


def _has(run: SavedRun, name: str) -> bool:
    return run.has(run.catalogue.key(name, run.catalogue.steps[-1]))


def _reader(run: SavedRun, name: str) -> Callable[[int], Floats]:
    def read(step: int) -> Floats:
        row = run.row(run.catalogue.key(name, step))
        return row if row.ndim == 1 else row[:, : run.points.shape[1]]

    return read


def _ranges(values: Callable[[int], Floats], steps: Sequence[int]) -> list[Floats]:
    return [finite_range(values(step)) for step in steps]


def _scales(
    steps: Sequence[int], ranges: Sequence[Floats], kind: Kind, floor: float = 0.0
) -> dict[int, Scale]:
    return dict(zip(steps, scales_through_time(ranges, kind, floor), strict=True))
