"""The report of a sweep: its trade-off curve, and a table of its runs."""

import json
import math
import tomllib
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from matplotlib.axes import Axes

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.report.answer import FINISHED, status_badge, verdict_badge
from bcp_dolfinx.report.charts import charts, finish, png
from bcp_dolfinx.report.columns import read_rows
from bcp_dolfinx.report.goals import EFFORTS
from bcp_dolfinx.report.markup import document, illustration, section, table, tag
from bcp_dolfinx.report.numbers import ROUNDING, among, number
from bcp_dolfinx.report.style import BLUE, MUTED, ORANGE, Picture, shorten

_DISTANCE = "relative distance from the target"


class Sweep:
    def __init__(self, folder: Path) -> None:
        description = json.loads((folder / "sweep.json").read_bytes())
        if (version := description["format"]) > 1:
            raise ValueError(f"the sweep has format {version}, which needs a later bcp_dolfinx")
        head, *rows = read_rows(folder / "sweep.csv")
        self._folder, self._key, self._members = folder, description["key"], description["members"]
        self._values, self._statuses = [row[0] for row in rows], [row[1] for row in rows]
        self._summaries = [self._read(member, files.SUMMARY) for member in self._members]
        columns = [
            (name, np.array([_float(row[i]) if i < len(row) else math.nan for row in rows]))
            for i, name in enumerate(head[2:], 2)
        ]
        problems = [self._read(member, files.PROBLEM) for member in self._members]
        aims = {q.get("name") for p in problems for q in p.get("quantity", []) if q.get("goal")}
        gaps = self._figure("errors", "target_relative")
        # The answer comes first: a goal, or else the distance from a target, or else the cost.
        self._columns = sorted([*columns[1:], columns[0]], key=lambda pair: pair[0] not in aims)
        if not aims and np.isfinite(gaps).any():
            self._columns.insert(0, (_DISTANCE, gaps))
        self._is_sound = np.array(
            [
                status in FINISHED and not summary.get("check", {}).get("doubts")
                for status, summary in zip(self._statuses, self._summaries, strict=True)
            ]
        )

    def draw(self) -> Picture | None:
        if not (columns := [pair for pair in self._columns if np.isfinite(pair[1]).any()]):
            return None
        places = np.array([_float(value) for value in self._values])
        are_words = not np.isfinite(places).all()
        speeds = self._figure("effort", "rms_speed")
        # Unless the sweep sets the effort itself, the trade-off needs a chart of its own.
        trades = not self._key.startswith("limits.") and _varies(speeds)
        figure, grid = charts(len(columns) + trades, height=3.0)
        for axes, (name, values) in zip(grid, columns, strict=False):
            self._plot(
                axes,
                np.arange(len(places), dtype=float) if are_words else places,
                values,
                not are_words,
            )
            if are_words:
                axes.set_xticks(range(len(places)), [shorten(word, 16) for word in self._values])
                axes.set_xlim(-0.5, len(places) - 0.5)
            finish(axes, name, self._key, log=True)
        caption = f"Each point is one run, with its own value of {self._key}."
        if trades:
            axes, (name, values) = grid[-1], columns[0]
            self._plot(axes, speeds, values, not are_words)
            for value, x, y in zip(self._values, speeds, values, strict=True):
                style: dict[str, Any] = {"textcoords": "offset points", "color": MUTED, "size": 8}
                axes.annotate(shorten(value, 16), (x, y), (5, 5), **style)
            axes.margins(0.12)
            finish(axes, name, f"{EFFORTS['rms_speed']} of the control", log=True)
            caption += " The last chart sets what each run reached against what it spent."
        if not self._is_sound[np.isfinite(columns[0][1])].all():
            caption += " Hollow points did not converge, or their check has doubts."
        return Picture("sweep.png", "Trade-off", caption, png(figure))

    def render(self, picture: Picture | None) -> str:
        head = [self._key, *(name for name, _ in self._columns), "status", "check"]
        rows = [
            [
                self._link(i),
                *(_among(values[i], values) for _, values in self._columns),
                status_badge(status),
                verdict_badge(summary["check"]) if "check" in summary else "",
            ]
            for i, (status, summary) in enumerate(zip(self._statuses, self._summaries, strict=True))
        ]
        unsound = [v for v, sound in zip(self._values, self._is_sound, strict=True) if not sound]
        warning = f"Not converged, failed or in doubt: {self._key} = {', '.join(unsound)}."
        return document(
            self._folder,
            f"a sweep of {self._key} over {len(rows)} values",
            tag("p.lead", self._lead()),
            tag("p.warning", warning) if unsound else None,
            illustration(picture) if picture else None,
            section("Runs", table(head, rows)),
        )

    def _lead(self) -> str:
        name, values = self._columns[0]
        if not np.isfinite(values).any():
            return "No run of this sweep gave a result."
        ends = sorted({int(np.nanargmin(values)), int(np.nanargmax(values))})
        first, last = (_among(values[ends[i]], values) for i in (0, -1))
        subject = f"the {name}" if name in ("cost", _DISTANCE) else f"“{name}”"
        if len(ends) == 1:
            return f"In every run that has a result, {subject} is {first}."
        start, end = (self._values[i] for i in ends)
        return f"As {self._key} goes from {start} to {end}, {subject} goes from {first} to {last}."

    def _plot(self, axes: Axes, x: Floats, y: Floats, joined: bool) -> None:
        if joined:
            order = [i for i in np.argsort(x) if np.isfinite(y[i])]
            axes.plot(x[order], y[order], color=BLUE)
        sound = self._is_sound
        axes.plot(x[sound], y[sound], "o", color=BLUE, markersize=6)
        axes.plot(x[~sound], y[~sound], "o", color=ORANGE, markersize=6, mfc="white", mew=1.5)
        if np.nanmax(x) / 30 > np.nanmin(x) > 0:
            axes.set_xscale("log")

    def _link(self, index: int) -> str:
        member, value = self._members[index], self._values[index]
        if not (self._folder / member / files.REPORT).exists():
            return value
        return tag("a", value, href=f"./{quote(member)}/{files.REPORT}")

    def _figure(self, group: str, name: str) -> Floats:
        found = [summary.get(group, {}).get(name) for summary in self._summaries]
        return np.array(found, dtype=float)

    def _read(self, member: str, name: str) -> dict[str, Any]:
        """A run that failed may have left nothing."""
        try:
            text = (self._folder / member / name).read_text("utf-8-sig")
            return dict(json.loads(text) if name == files.SUMMARY else tomllib.loads(text))
        except (OSError, ValueError):
            return {}


def _float(text: str) -> float:
    """NaN for a word, and for what is not finite."""
    try:
        return float(text) if math.isfinite(float(text)) else math.nan
    except ValueError:
        return math.nan


def _varies(values: Floats) -> bool:
    finite = values[np.isfinite(values)]
    return len(finite) > 1 and bool(np.ptp(finite) > ROUNDING * np.abs(finite).max())


def _among(value: float, values: Floats) -> str:
    if math.isnan(value):
        return "–"
    low, high = np.nanmin(values), np.nanmax(values)
    return among(value, low, high, 4) if high - low < abs(value) else number(value)
