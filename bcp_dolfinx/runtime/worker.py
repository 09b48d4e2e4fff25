"""Running a script in a short-lived child process, for libraries that cannot share ours."""

import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

from bcp_dolfinx.runtime.child import child_environment

_SERVE = Path(__file__).with_name("worker_main.py")


class WorkerError(OSError):
    """Why a task failed, in one line."""


def run_worker(script: Path, task: str, *arguments: object) -> Any:
    """The result of calling the script's function `task`."""
    child = subprocess.run(
        [sys.executable, "-P", _SERVE],  # -P: our modules must not shadow what the script imports
        input=pickle.dumps((str(script), task, arguments)),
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
