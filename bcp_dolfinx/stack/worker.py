"""Running a script in a short-lived child process, for libraries that cannot share ours."""

import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

from bcp_dolfinx.stack.child import child_environment


class WorkerError(OSError):
    """The last line that a failed script wrote to stderr."""


def run_worker(script: Path, *request: object) -> Any:
    """What the script pickles to stdout when it gets `request` pickled on stdin."""
    child = subprocess.run(
        [sys.executable, "-P", script],  # -P: our modules must not shadow what the script imports
        input=pickle.dumps(request),
        capture_output=True,
        env=child_environment(),
        start_new_session=True,  # Ctrl-C asks the parent to save, which needs the child alive
        check=False,
    )
    if child.returncode:
        lines = child.stderr.decode(errors="replace").strip().splitlines()
        told = lines and child.returncode > 0
        raise WorkerError(
            lines[-1] if told else f"the library ended with status {child.returncode}"
        )
    return pickle.loads(child.stdout)
