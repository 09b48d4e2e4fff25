"""Start the drawing in a child process, since OpenGL can crash or hang whoever uses it."""

import json
import signal
import subprocess
import sys
from pathlib import Path

from bcp_dolfinx.output import folder as files
from bcp_dolfinx.stack.child import child_environment

_PATIENCE = 120.0  # seconds, and one more for each megabyte of fields
_REMEDY = (
    "Fields need pyvista and OpenGL; without a screen, install OSMesa (`apt install libosmesa6` on "
    "Debian and Ubuntu). Then draw them with --report DIR, here or on another machine."
)
# The child runs this very package, even one that was imported from the working directory.
_PROGRAM = (
    "import sys; sys.path.append(sys.argv.pop(1)); "
    "from bcp_dolfinx.report.draw import main; main(*sys.argv[1:])"
)


class _DrawingError(Exception):
    """The child crashed, hung or raised."""


def draw_report(folder: Path, *, animate: bool) -> list[str]:
    """Write report.html and the pictures into a result folder. Returns notices; never raises."""
    try:
        try:
            return _run_child(folder, "animation" if animate else "fields")
        except _DrawingError as error:
            notice = f"The report has no pictures of the fields: {error}. {_REMEDY}"
            return _run_child(folder, "curves", notice)
    except (_DrawingError, OSError) as error:
        return [f"No report was drawn: {error}. The result itself is not affected."]


def _run_child(folder: Path, extent: str, *notices: str) -> list[str]:
    megabytes = (folder / files.FIELDS).stat().st_size / 1e6
    limit = (_PATIENCE + megabytes) * (4 if extent == "animation" else 1)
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
