"""Start the drawing in a child process, since OpenGL can crash or hang whoever uses it."""

import json
import signal
import subprocess
import sys
from pathlib import Path

from bcp_dolfinx.output import folder as files
from bcp_dolfinx.runtime.child import child_environment

_PATIENCE = 120.0  # seconds, and one more for each megabyte of fields
_REMEDY = (
    "3D fields need pyvista and OpenGL; without a screen, install OSMesa (`apt install libosmesa6` "
    "on Debian and Ubuntu). Then draw them with --report DIR, here or on another machine."
)
# The child runs this very package, even one that was imported from the working directory.
# It is short-lived, so it seldom stops to collect garbage.
_PROGRAM = (
    "import gc, sys; gc.set_threshold(200_000); sys.path.append(sys.argv.pop(1)); "
    "from bcp_dolfinx.report.draw import main; main(*sys.argv[1:])"
)


class _DrawingError(Exception):
    """The child crashed, hung or raised."""


def draw_report(folder: Path, *, animate: bool) -> list[str]:
    """Write report.html and the pictures into a result folder. Returns notices; never raises."""
    try:
        limit = _PATIENCE + (folder / files.FIELDS).stat().st_size / 1e6
        try:
            if animate:
                return _run_child(folder, "animation", 4 * limit)
            return _run_child(folder, "fields", limit)
        except _DrawingError as error:
            notice = f"The report has no pictures of the fields: {error}. {_REMEDY}"
            return _run_child(folder, "curves", limit, notice)
    except (_DrawingError, OSError) as error:
        return [f"No report was drawn: {error}. The result itself is not affected."]


def draw_sweep(folder: Path) -> list[str]:
    """Write report.html and sweep.png into a sweep's folder. Returns notices; never raises."""
    try:
        return _run_child(folder, "sweep", _PATIENCE)
    except (_DrawingError, OSError) as error:
        return [f"No report of the sweep was drawn: {error}. Its results are not affected."]


def _run_child(folder: Path, extent: str, limit: float, *notices: str) -> list[str]:
    home = Path(__file__).parents[2]
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", _PROGRAM, home, folder, extent, *notices],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=child_environment() | {"MPLBACKEND": "agg"},
            timeout=limit,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise _DrawingError(f"drawing did not end within {limit:.0f} s") from None
    if -child.returncode in (signal.SIGINT, signal.SIGTERM):
        raise InterruptedError("drawing was interrupted")
    if child.returncode < 0:
        raise _DrawingError(f"drawing crashed ({signal.strsignal(-child.returncode)})")
    if child.returncode == 0:
        for line in child.stdout.splitlines():  # drivers print here too
            if line.startswith(b'{"notices"'):
                return list(json.loads(line)["notices"])
    complaints = child.stderr.decode(errors="replace").strip().splitlines()
    raise _DrawingError(complaints[-1] if complaints else f"status {child.returncode}")
