"""report.html. Every text goes through `escape`, and every picture is embedded."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report.style import Picture

_STATUSES = {
    "converged": ("good", "The gradient fell to the tolerance."),
    "simulated": ("plain", "The state under the given control; nothing was optimised."),
    "iteration-limit": ("short", "Stopped at the iteration limit, short of the tolerance."),
    "stalled": ("short", "No step lowers the cost any more, short of the tolerance."),
    "interrupted": ("short", "Stopped on request or at the time limit, short of the tolerance."),
    "unstable": ("bad", "The time scheme is unstable here. Do not trust these fields."),
}
_TABLES = {
    "cost": "Cost",
    "errors": "Errors",
    "mesh": "Mesh",
    "seconds": "Seconds",
    "ranks": "Ranks",
    "versions": "Versions",
}


def render_page(run: SavedRun, pictures: Sequence[Picture], notices: Sequence[str]) -> str:
    summary, here = run.summary, Path(__file__).parent
    tone, meaning = _STATUSES.get(summary["status"], ("plain", ""))
    ordered = sorted(pictures, key=lambda picture: files.PICTURES.index(picture.name))
    warnings = [*summary.get("warnings", []), *notices]
    tables = [_table(f"{when.title()} state", row) for when, row in summary["state"].items()]
    tables[:0] = [_table(title, summary[key]) for key, title in _TABLES.items() if summary.get(key)]
    return Template((here / "page.html").read_text("utf-8")).substitute(
        style=(here / "page.css").read_text("utf-8"),
        name=escape(run.folder.resolve().name.encode(errors="replace").decode()),
        setting=escape(_setting(run)),
        tone=tone,
        status=escape(summary["status"]),
        meaning=meaning,
        headline=_pairs(_headline(summary)),
        warnings="\n".join(f'<p class="warning">{escape(text)}</p>' for text in warnings),
        pictures="\n".join(map(_section, ordered)),
        tables="\n".join(tables),
        problem=escape((run.folder / files.PROBLEM).read_text("utf-8-sig")),
    )


def _setting(run: SavedRun) -> str:
    mesh, time, control = run.summary["mesh"], run.problem["time"], run.problem["control"]
    parts = [
        f"{mesh['dimension']}D, {mesh['vertices']:,} vertices",
        f"{time['steps']:,} {time['scheme']} steps to t = {time['end']:g}",
        f"{control['kind']} control, {control['walls']} walls",
    ]
    if run.catalogue.every > 1:
        parts.append(f"fields saved every {run.catalogue.every} steps")
    return " · ".join(parts)


def _headline(summary: Mapping[str, Any]) -> dict[str, Any]:
    figures = {"cost": summary["cost"]["total"]}
    if summary["method"] != "none":
        ratio = summary["gradient_ratio"]
        figures |= {
            "initial cost": summary["initial_cost"],
            "gradient ratio": ratio and f"{ratio:.2e}",
            f"iterations of {summary['method']}": summary["iterations"],
        }
    return figures | {"sweeps": summary["sweeps"], "seconds": f"{summary['seconds']['total']:.1f}"}


def _section(picture: Picture) -> str:
    kind, data = Path(picture.name).suffix[1:], base64.b64encode(picture.content).decode()
    title = escape(picture.title)
    return (
        f"<section><h2>{title}</h2><figure>"
        f'<img alt="{title}" src="data:image/{kind};base64,{data}">'
        f"<figcaption>{escape(picture.caption)}</figcaption></figure></section>"
    )


def _table(title: str, figures: Mapping[str, Any]) -> str:
    return f"<div><h3>{escape(title)}</h3><dl>{_pairs(figures)}</dl></div>"


def _pairs(figures: Mapping[str, Any]) -> str:
    return "".join(
        f"<div><dt>{escape(name)}</dt><dd>{escape(_shown(value))}</dd></div>"
        for name, value in figures.items()
    )


def _shown(value: object) -> str:
    match value:
        case None:
            return "not finite"
        case float():
            return f"{value:.6g}"
        case int():
            return f"{value:,}"
    return str(value)
