"""The child process: every picture that suits the run, and then the page."""

import json
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from bcp_dolfinx.errors import BcpError
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report import curves
from bcp_dolfinx.report.error_curves import draw_errors
from bcp_dolfinx.report.page import render_page
from bcp_dolfinx.report.style import Picture, house_style

_CURVES: dict[str, Callable[[SavedRun], Picture | None]] = {
    "the convergence": curves.draw_convergence,
    "the cost": curves.draw_cost,
    "the control": curves.draw_uniform_control,
    "the errors": draw_errors,
}


def main(folder: str, extent: str, *notices: str) -> None:
    try:
        answer = write_report(Path(folder), extent, list(notices))
    except BcpError as error:
        sys.exit(str(error))
    sys.stdout.write(f"\n{json.dumps({'notices': answer})}\n")


def write_report(folder: Path, extent: str, notices: list[str]) -> list[str]:
    """`extent` is "curves", "fields" or "animation"; each includes those before it."""
    run = SavedRun(folder)
    with house_style(), np.errstate(all="ignore"):  # the state may have blown up
        pictures = [] if extent == "curves" else _draw_fields(run, animate=extent == "animation")
        for subject, draw in _CURVES.items():
            try:
                pictures += filter(None, [draw(run)])
            except Exception as error:  # one picture is not worth the whole report
                notices.append(f"The report has no picture of {subject}: {error}")
    for picture in pictures:
        path = folder / picture.name
        with files.writing(path):
            files.unfinished(path).write_bytes(picture.content)
            files.unfinished(path).replace(path)
    files.write_text(folder / files.REPORT, render_page(run, pictures, notices))
    return notices


def _draw_fields(run: SavedRun, *, animate: bool) -> list[Picture]:
    from bcp_dolfinx.report.field_pictures import FieldPictures

    drawing = FieldPictures(run)
    pictures = [drawing.scalars()]
    if run.problem["control"]["kind"] == "field":
        pictures.append(drawing.flow())
    if animate or run.problem["output"].get("animation"):
        pictures.append(drawing.animation())
    return pictures
