"""The flow and the state: the player's frames, strips of a few of them, and the animation."""

import hashlib
import io
from collections.abc import Sequence
from itertools import chain
from typing import Protocol

import numpy as np
from PIL import Image

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report.domain import Domain
from bcp_dolfinx.report.layers import Layer, flow_layers, pressure_layers, scalar_layers
from bcp_dolfinx.report.numbers import number
from bcp_dolfinx.report.plane import Plane
from bcp_dolfinx.report.scales import Scale
from bcp_dolfinx.report.sheet import Panel, best_columns, panel_size, set_sheet
from bcp_dolfinx.report.style import Film, Picture, encode, spread

_FRAMES, _FRAMES_IN_3D, _ANIMATED_FRAMES = 25, 13, 41
_STRIP = 5  # times in a strip, at most
_FRAME_HEIGHT, _TALLEST = 700, 500  # pixels, of a frame and of a panel
_WIDE = 1.7  # width over height
_FILM_MILLISECONDS = 4000


class View(Protocol):
    def __init__(self, domain: Domain, size: tuple[int, int]) -> None: ...
    @staticmethod
    def aspect(domain: Domain) -> float: ...
    def scalar(self, values: Floats, scale: Scale) -> Image.Image: ...
    def flow(self, velocity: Floats, scale: Scale) -> Image.Image: ...


def draw_fields(run: SavedRun, *, animate: bool) -> tuple[Film, list[Picture]]:
    domain = Domain(run)
    count = _ANIMATED_FRAMES if animate else _FRAMES if domain.dimension == 2 else _FRAMES_IN_3D
    steps = spread(run.catalogue.steps, count)
    flows, scalars = flow_layers(run, steps), scalar_layers(run, steps)
    painter = _Painter(run, domain, len(flows + scalars))
    frames = [painter.sheet(flows + scalars, [step]) for step in steps]
    of_flow, of_state = (
        _flow_caption(run, domain, flows),
        _state_caption(run, domain, scalars, steps),
    )
    film = Film(
        "Flow and state" if flows else "State",
        of_flow + of_state + domain.describe(),
        [(painter.time(n), encode(frame, "jpeg")) for n, frame in zip(steps, frames, strict=True)],
    )

    few, is_steady = spread(steps, _STRIP), len(steps) == 1
    moving = [layer for layer in scalars if is_steady or not layer.is_still]
    once = [layer for layer in scalars if layer not in moving]
    content = encode(painter.sheet(moving, few, once))
    pictures = [Picture("fields.png", "The state through time", of_state, content, is_steady)]
    if flows:
        layers = flows + pressure_layers(run, steps)
        is_constant = _is_constant(flows, few)
        content = encode(painter.sheet(layers, few[-1:] if is_constant else few))
        title = "The flow" if is_constant else "The flow through time"
        is_in_film = is_constant and layers == flows
        pictures.append(Picture("flow.png", title, of_flow, content, is_in_film))
    if animate and not is_steady:
        pictures.append(Picture("animation.gif", "Animation", "", _gif(frames, steps), True))
    return film, pictures


class _Painter:
    """Paints each panel once, at the size that it has in a frame of `count` panels."""

    def __init__(self, run: SavedRun, domain: Domain, count: int) -> None:
        view: type[View] = Plane
        if domain.dimension == 3:
            from bcp_dolfinx.report.space import Space

            view = Space
        self._run, self._aspect = run, view.aspect(domain)
        columns = best_columns(self._aspect, count, _FRAME_HEIGHT)
        tallest = _TALLEST if columns == count else _FRAME_HEIGHT * columns / count
        self._view = view(domain, panel_size(self._aspect, columns, tallest))
        self._columns = columns
        self._painted: dict[tuple[bytes, Scale], Image.Image] = {}

    def time(self, step: int) -> str:
        if self._run.catalogue.is_steady:
            return "steady"
        return f"t = {number(self._run.catalogue.timeline.time(step))}"

    def sheet(
        self, layers: Sequence[Layer], steps: Sequence[int], once: Sequence[Layer] = ()
    ) -> Image.Image:
        """Time runs across, or down if the domain is wide. `once` follows, at the last step."""
        if len(steps) == 1:
            columns = min(self._columns, len(layers) + len(once))
        elif self._aspect < _WIDE:
            columns = len(steps)
        else:
            columns = len(layers) if len(layers) > 1 else 3 if self._aspect < 2 * _WIDE else 2
        panels = [[self._panel(layer, step) for step in steps] for layer in layers]
        ordered = chain(*panels) if self._aspect < _WIDE else chain(*zip(*panels, strict=True))
        return set_sheet([*ordered, *(self._panel(layer, steps[-1]) for layer in once)], columns)

    def _panel(self, layer: Layer, step: int) -> Panel:
        values, scale = np.ascontiguousarray(layer.values(step)), layer.scales[step]
        if (key := (hashlib.sha256(values.data).digest(), scale)) not in self._painted:
            paint = self._view.flow if scale.kind == "speed" else self._view.scalar
            self._painted[key] = paint(values, scale)
        return Panel(layer.title, self.time(step), self._painted[key], scale)


def _is_constant(layers: Sequence[Layer], steps: Sequence[int]) -> bool:
    return all(np.array_equal(f.values(n), f.values(steps[0])) for f in layers for n in steps[1:])


def _gif(frames: Sequence[Image.Image], steps: Sequence[int]) -> bytes:
    """In 256 colours, which are the same for all frames lest they flicker."""
    samples = np.vstack([np.asarray(frames[index]) for index in spread(range(len(frames)), 4)])
    colours = Image.fromarray(samples).quantize(method=Image.Quantize.MAXCOVERAGE)
    shades = np.reshape(colours.getpalette() or [], (-1, 3))
    shades[shades.min(axis=1) >= 248] = 255  # or the paper would be grey
    colours.putpalette(shades.astype(np.uint8).tobytes())
    first, *rest = (frame.quantize(palette=colours, dither=Image.Dither.NONE) for frame in frames)
    gaps = np.diff(steps) * _FILM_MILLISECONDS / steps[-1]
    durations, film = [*np.maximum(gaps, 20).tolist(), 1000], io.BytesIO()
    first.save(film, "gif", save_all=True, append_images=rest, duration=durations, loop=0)
    return film.getvalue()


def _flow_caption(run: SavedRun, domain: Domain, flows: Sequence[Layer]) -> str:
    if not flows:
        return (
            ""
            if run.catalogue.kind in ("uniform", "none")
            else "The fluid is at rest at the times shown. "
        )
    if domain.dimension == 3:
        return "Stream tubes are coloured by the speed, and grow thin where the fluid is still. "
    return "Streamlines lie over the speed, and fade where the fluid is still. "


def _state_caption(
    run: SavedRun, domain: Domain, scalars: Sequence[Layer], steps: Sequence[int]
) -> str:
    cost, caption = run.problem.get("cost", {}), ""
    if domain.dimension == 3:
        caption += "Each isosurface has the colour of its value. "
    if any(layer.is_rescaled for layer in scalars):
        caption += "Where a field fades, its colour scale narrows with it: see the bars. "
    elif len(steps) > 1:
        caption += "Colour scales are the same at all times. "
    has_target = len(steps) > 1 and any(layer.title.endswith("− target") for layer in scalars)
    if has_target and not cost.get("tracking_weight"):
        caption += "The target is the terminal one, so only the last misfit is paid for. "
        if cost.get("terminal_norm") == "mix":
            caption += "The mix norm ignores that misfit's mean. "
    elif has_target and cost.get("terminal_weight"):
        caption += "The target is the tracked one; the terminal target is not shown. "
    if not all(np.isfinite(layer.values(step)).all() for layer in scalars for step in steps):
        caption += "Magenta marks values that are not finite. "
    return caption
