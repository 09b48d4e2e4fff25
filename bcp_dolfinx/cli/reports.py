"""Drawing the report of a run or of a sweep, after it has ended or on request."""

import shlex
import time
from argparse import Namespace
from contextlib import closing
from pathlib import Path

from bcp_dolfinx.cli.progress import say
from bcp_dolfinx.cli.signals import stop_at_once
from bcp_dolfinx.errors import BcpError
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.output.summary import add_picture_seconds
from bcp_dolfinx.running.driver import logger
from bcp_dolfinx.running.studies.job import Job
from bcp_dolfinx.running.studies.records import is_sweep


def illustrate(job: Job, folder: Path, arguments: Namespace, was_stopped: bool) -> None:
    """The result is complete, so trouble with its pictures is only a warning. Collective."""

    def draw() -> None:
        try:
            _draw(folder, job.problem.output.animation, arguments.quiet)
        except BcpError as error:
            logger.warning(f"The report is incomplete: {error}")

    if job.ranks.max(was_stopped):  # and so may be killed at any moment
        if job.ranks.is_root:
            command = shlex.join(["bcp-dolfinx", "--report", str(folder)])
            tell = logger.info if arguments.no_plots else logger.warning
            tell(f"A run that is stopped draws no report. Draw it with: {command}")
    elif not arguments.no_plots:
        stop_at_once()
        job.ranks.from_root(draw)


def redraw(folder: Path, animate: bool) -> int:
    if not is_sweep(folder):
        SavedRun(folder)  # refuses a folder that holds no result
    return 0 if _draw(folder, animate, quiet=False) else 1


def _draw(folder: Path, animate: bool, quiet: bool) -> bool:
    from bcp_dolfinx.report.launch import draw_report, draw_sweep

    began, sweep = time.perf_counter(), is_sweep(folder)
    with closing(files.Claim(folder, resume=False, overwrite=True)):
        for notice in draw_sweep(folder) if sweep else draw_report(folder, animate=animate):
            logger.warning(notice)
        if (drawn := (folder / files.REPORT).exists()) and not sweep:
            add_picture_seconds(folder, time.perf_counter() - began)
    if drawn and not quiet:
        say(f"{'report':9} {folder / files.REPORT}")
    return drawn
