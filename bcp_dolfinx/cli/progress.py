"""Progress as a live display on a terminal, and as plain lines in a log."""

import logging
import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from bcp_dolfinx.optimize.descent import CoarseIteration, Iteration

type Show = Callable[[Iteration], None]

_QUIET_SECONDS = 5.0
_USUAL_LAST_RATIO = 1e-3  # of a run that stops by its cost; this only scales the bar


def say(text: str) -> None:
    """Write a line. A closed pipe must not cost the run."""
    _write(sys.stdout, text)


def _write(stream: TextIO, line: str) -> None:
    try:
        stream.write(line + "\n")
        stream.flush()
    except OSError:
        # Python flushes once more at exit, where a failure would change the exit status.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING:
            say(f"{'note':9} {record.getMessage()}")
        else:
            _write(sys.stderr, f"warning: {record.getMessage()}")


@contextmanager
def messages_printed(logger: logging.Logger, quiet: bool) -> Iterator[None]:
    level = logger.level
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    logger.addHandler(printer := _Printer())
    try:
        yield
    finally:
        logger.removeHandler(printer)
        logger.setLevel(level)


@contextmanager
def progress_display(tolerance: float | None) -> Iterator[Show]:
    if _reaches_terminal(sys.stdout):
        with _live(tolerance or _USUAL_LAST_RATIO) as show:
            yield show
    else:
        yield _Lines()


def _describe(row: Iteration) -> str:
    ratio = "" if math.isnan(row.gradient_ratio) else f"  gradient {row.gradient_ratio:.2e}"
    grid = "  (coarser grid)" * isinstance(row, CoarseIteration)
    return f"iteration {row.iteration:4d}  cost {row.cost:.8e}{ratio}  sweeps {row.sweeps}{grid}"


class _Lines:
    """The first ten rows, then ever fewer, but never a long silence."""

    def __init__(self) -> None:
        self._shown_at = -math.inf

    def __call__(self, row: Iteration) -> None:
        is_round = not str(row.iteration)[1:].strip("0")
        if is_round or time.monotonic() - self._shown_at > _QUIET_SECONDS:
            self._shown_at = time.monotonic()
            say(f"{_describe(row)}  {row.seconds:.1f} s")


@contextmanager
def _live(tolerance: float) -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
    from rich.table import Column

    console = Console(force_terminal=True, soft_wrap=True)
    text = TextColumn("{task.description}", table_column=Column(no_wrap=True))
    with Progress(
        text,
        TimeElapsedColumn(Column(no_wrap=True)),
        BarColumn(20),
        console=console,
        refresh_per_second=5,
        redirect_stderr=_reaches_terminal(sys.stderr),
    ) as progress:
        console.show_cursor()  # a killed run could not bring it back
        task = progress.add_task("setting up", total=max(-math.log(tolerance), 1e-9))

        def show(row: Iteration) -> None:
            done = -math.log(max(row.gradient_ratio, tolerance)) if row.gradient_ratio < 1 else 0
            progress.update(task, completed=done, description=_describe(row))

        yield show


def _reaches_terminal(stream: TextIO) -> bool:
    """MPICH's launcher gives ranks a pipe, so there the launcher's own output decides."""
    if os.environ.get("TERM", "dumb") == "dumb":
        return False
    if stream.isatty():
        return True
    if "PMI_RANK" not in os.environ:
        return False
    import psutil

    with suppress(OSError, psutil.Error):
        for parent in psutil.Process().parents()[:2]:
            if parent.name().startswith(("mpirun", "mpiexec")):
                target = os.readlink(f"/proc/{parent.pid}/fd/{stream.fileno()}")
                return target.startswith(("/dev/pts", "/dev/tty"))
    return False
