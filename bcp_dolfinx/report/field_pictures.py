"""The pictures of the state, the target, their difference and the flow."""

import io
from collections.abc import Sequence

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report.sheet import Sheet, View
from bcp_dolfinx.report.style import Picture, Scale, among, indexed, png, spread
from bcp_dolfinx.report.views import Domain, Section, Slices

_TIMES, _FRAMES = 4, 41
_FILM_MILLISECONDS = 4000


class FieldPictures:
    def __init__(self, run: SavedRun) -> None:
        self._run, self._timeline = run, run.catalogue.timeline
        self._steps = spread(run.catalogue.steps, _TIMES)
        self._domain = domain = Domain(run.points, run.cells)
        self._view: View
        if domain.dimension == 2:
            self._view = section = Section(domain)
            self._sections = [section]
        else:
            self._view = slices = Slices(domain, domain.centre_of(self._activity()))
            self._sections = slices.sections

    def scalars(self) -> Picture:
        sheet = Sheet([self._view] * len(self._steps), 3)
        self._fill(sheet, self._steps, self._scales(self._steps))
        title = "State, target and misfit"
        return Picture("fields.png", title, self._caption(), png(sheet.figure))

    def flow(self) -> Picture:
        # Several saved steps may share one control, which is then shown once.
        intervals = sorted({self._timeline.interval_of(step) for step in self._run.catalogue.steps})
        solid = self._domain.dimension == 3
        velocities = {i: self._run.control(i) for i in spread(intervals, 3 if solid else 6)}
        speeds = {i: np.hypot.reduce(velocity, axis=1) for i, velocity in velocities.items()}
        scale = Scale.covering(speeds.values(), "speed")
        panels = [(section, interval) for section in self._sections for interval in velocities]
        columns = 2 if len(velocities) == 4 else min(len(velocities), 3)
        sheet = Sheet([section for section, _ in panels[::columns]], columns)
        for index, (section, i) in enumerate(panels):
            start, end = self._timeline.dt * self._timeline.interval_ends[i : i + 2]
            title = f"t = {among(start, start, end)} to {among(end, start, end)}"
            axes = sheet.panel(*divmod(index, columns), title, speeds[i], scale)
            section.draw_flow(axes, velocities[i], scale)
        sheet.colour_bar(range(columns), "speed", scale)
        caption = "Streamlines of the control over its speed, on one scale for all times. "
        if solid:
            caption += "Lines follow the flow within each plane; colour counts all components. "
        if not any(speed.any() for speed in speeds.values()):
            caption = "The control is zero at the times shown. "
        return Picture("flow.png", "Flow", caption + self._reading(), png(sheet.figure))

    def animation(self) -> Picture:
        steps = spread(self._run.catalogue.steps, _FRAMES)
        scales, frames = self._scales(steps), []
        for step in steps:
            sheet = Sheet([self._view], 3)
            self._fill(sheet, [step], scales)
            frames.append(indexed(sheet.figure, scales))
        gaps = np.diff(steps) * _FILM_MILLISECONDS / self._timeline.count
        durations, film = [*np.maximum(gaps, 20).tolist(), 1000], io.BytesIO()
        frames[0].save(
            film, "gif", save_all=True, append_images=frames[1:], duration=durations, loop=0
        )
        caption = f"The same fields at {len(steps)} times, on fixed colour scales."
        return Picture("animation.gif", "Animation", caption, film.getvalue())

    def _rows(self, step: int) -> dict[str, Floats]:
        run = self._run
        state, target = (run.row(run.catalogue.key(name, step)) for name in ("state", "target"))
        return {"state": state, "target": target, "misfit": state - target}

    def _scales(self, steps: Sequence[int]) -> tuple[Scale, Scale]:
        level = Scale.covering(self._rows(n)[name] for n in steps for name in ("state", "target"))
        misfits = (self._rows(step)["misfit"] for step in steps)
        return level, Scale.covering(misfits, "signed", floor=max(-level.low, level.high))

    def _fill(self, sheet: Sheet, steps: Sequence[int], scales: tuple[Scale, Scale]) -> None:
        level, signed = scales
        for row, step in enumerate(steps):
            for column, (name, values) in enumerate(self._rows(step).items()):
                title = name if column else f"{name}, t = {self._timeline.time(step):.3g}"
                sheet.panel(row, column, title, values, signed if name == "misfit" else level)
        sheet.colour_bar(range(2), "state and target", level)
        sheet.colour_bar(range(2, 3), "state − target", signed)

    def _activity(self) -> Floats:
        """How much the state stands out at each vertex, with every shown time counting alike."""
        total = np.zeros(len(self._run.points))
        for step in self._steps:
            state = self._rows(step)["state"]
            deviation = np.abs(state - np.median(state))
            total += np.nan_to_num(deviation / deviation.max()) ** 2
        return total

    def _caption(self) -> str:
        cost = self._run.problem["cost"]
        caption = "State and target share one colour scale for all times; the misfit has its own. "
        if not cost["tracking_weight"]:
            caption += "The target is the terminal one, so only the last misfit is paid for. "
            if cost["terminal_norm"] == "mix":
                caption += "The mix norm ignores that misfit's mean. "
        elif cost["terminal_weight"]:
            caption += "The target is the tracked one; the terminal target is not shown. "
        if self._domain.dimension == 3:
            caption += f"The slices are at {', '.join(s.name for s in self._sections[::-1])}. "
        if not all(np.isfinite(self._rows(step)["state"]).all() for step in self._steps):
            caption += "Magenta marks values that are not finite. "
        return caption + self._reading()

    def _reading(self) -> str:
        stretched = " The domain is thin, and is drawn stretched." * self._domain.is_stretched
        return f"Above each panel is the range over the whole domain.{stretched}"
