"""The child process: every picture that suits the run, and then the page."""

import gc
import json
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from bcp_dolfinx.errors import BcpError
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report import accounts, curves, variable_pictures
from bcp_dolfinx.report.error_curves import draw_errors
from bcp_dolfinx.report.field_pictures import draw_fields
from bcp_dolfinx.report.mesh_picture import draw_mesh
from bcp_dolfinx.report.page import render_page
from bcp_dolfinx.report.scenarios import draw_scenarios
from bcp_dolfinx.report.sketch import draw_sketch
from bcp_dolfinx.report.style import Picture, house_style
from bcp_dolfinx.report.sweep import Sweep

_CHARTS: dict[str, Callable[[SavedRun], Picture | None]] = {
    "the problem": draw_sketch,
    "the mesh": draw_mesh,
    "the control": curves.draw_uniform_control,
    "the actuators": curves.draw_actuators,
    "the variables": variable_pictures.draw_schedules,
    "the variables on the boundary": variable_pictures.draw_boundary_fields,
    "the scenarios": draw_scenarios,
    "the quantities": curves.draw_quantities,
    "the sensors": curves.draw_sensors,
    "the course": curves.draw_course,
    "the balance": accounts.draw_balance,
    "the errors": draw_errors,
    "the cost": accounts.draw_cost,
    "the starts": accounts.draw_starts,
    "the convergence": accounts.draw_convergence,
}


def main(folder: str, extent: str, *notices: str) -> None:
    try:
        if extent == "sweep":
            answer = write_sweep(Path(folder))
        else:
            answer = write_report(Path(folder), extent, list(notices))
    except BcpError as error:
        sys.exit(str(error))
    sys.stdout.write(f"\n{json.dumps({'notices': answer})}\n")
    gc.freeze()  # spares the collection at exit


def write_report(folder: Path, extent: str, notices: list[str]) -> list[str]:
    """`extent` is "curves", "fields" or "animation"; each includes those before it."""
    run = SavedRun(folder)
    animate = extent == "animation" or run.problem["output"].get("animation", False)
    with house_style():
        film, pictures = (None, []) if extent == "curves" else draw_fields(run, animate=animate)
        for subject, draw in _CHARTS.items():
            try:
                pictures += filter(None, [draw(run)])
            except Exception as error:  # one picture is not worth the whole report
                notices.append(f"The report has no picture of {subject}: {error}")
    _save(folder, pictures, render_page(run, film, pictures, notices))
    return notices


def write_sweep(folder: Path) -> list[str]:
    sweep = Sweep(folder)
    with house_style():
        picture = sweep.draw()
    _save(folder, filter(None, [picture]), sweep.render(picture))
    return [] if picture else ["The sweep has no curve, since none of its runs gave a result."]


def _save(folder: Path, pictures: Iterable[Picture], page: str) -> None:
    for picture in pictures:
        path = folder / picture.name
        with files.writing(path):
            files.unfinished(path).write_bytes(picture.content)
            files.unfinished(path).replace(path)
    files.write_text(folder / files.REPORT, page)
