"""A result folder, which one run at a time may write to."""

import errno
import fcntl
import itertools
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bcp_dolfinx.errors import InputError, OutputError

PROBLEM = "problem.toml"
HISTORY = "history.csv"
SUMMARY = "summary.json"
COURSE, QUANTITIES, ACTUATORS = "course.csv", "quantities.csv", "actuators.csv"
VARIABLES, SENSORS = "variables.csv", "sensors.csv"
XDMF = "solution.xdmf"
FIELDS = "solution.h5"
RESTART = "restart.bcp"
PREVIOUS_RESTART = "restart.previous.bcp"
MESH = "mesh.bcp"
REPORT = "report.html"
PICTURES = (  # in the order of the report
    "control.png",
    "actuators.png",
    "sensors.png",
    "variables.png",
    "boundary-variables.png",
    "scenarios.png",
    "flow.png",
    "fields.png",
    "quantities.png",
    "course.png",
    "balance.png",
    "sketch.png",
    "mesh.png",
    "errors.png",
    "cost.png",
    "starts.png",
    "convergence.png",
    "animation.gif",
)

PROBLEM_HEADER = "# The problem as bcp_dolfinx solved it.\n"
_LOCK = ".bcp_dolfinx.lock"
_FINAL = (
    SUMMARY,
    COURSE,
    QUANTITIES,
    ACTUATORS,
    VARIABLES,
    SENSORS,
    XDMF,
    FIELDS,
    REPORT,
    *PICTURES,
)
_OURS = (*_FINAL, HISTORY, RESTART, PREVIOUS_RESTART, MESH, PROBLEM)


def new_folder(stem: str) -> Path:
    """A name under results/. Jobs that start in the same second differ in its random end."""
    return Path("results", f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(3).hex()}")


def unfinished(path: Path) -> Path:
    """Where a file is written before it takes its name."""
    return path.with_name(f".{path.name}.part")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OutputError:
        raise
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror or error}") from error


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_bytes(path: Path, data: bytes) -> None:
    """Replace the file in one step, so that a crash leaves the old one or the new."""
    with writing(path):
        with unfinished(path).open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        unfinished(path).replace(path)


def copy_run(source: Path, target: Path) -> None:
    """Replace the run in `target`. Finished files never change, so a link serves as a copy."""
    with writing(target):
        for name in reversed(_OURS):  # the problem first and the summary last, as a run does
            if (source / name).exists():
                (copy := unfinished(target / name)).unlink(missing_ok=True)
                try:
                    copy.hardlink_to(source / name)
                except OSError:
                    shutil.copyfile(source / name, copy)
                copy.replace(target / name)
                copy.unlink(missing_ok=True)  # renaming onto a link to the same file does nothing
            else:
                (target / name).unlink(missing_ok=True)


class Claim:
    """The right to write to a folder. The system withdraws it if the holder is killed."""

    def __init__(self, folder: Path, *, resume: bool, overwrite: bool) -> None:
        self.folder = folder
        self._lock: int | None = None
        self._created: list[Path] = []
        try:
            missing = itertools.takewhile(lambda path: not path.exists(), (folder, *folder.parents))
            self._created = list(missing)
            folder.mkdir(parents=True, exist_ok=True)
            was_killed = (folder / _LOCK).exists()
            self._take_lock()
            self._check_use(resume, overwrite, was_killed)
        except OSError as error:
            self.close()
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"cannot write to the result folder {folder}: {cause}") from error
        except InputError:
            self.close()
            raise

    def clear(self, *, keep_progress: bool) -> None:
        """Remove the files of an earlier run, but for its problem, which resuming may need."""
        with writing(self.folder):
            for name in _FINAL if keep_progress else (name for name in _OURS if name != PROBLEM):
                (self.folder / name).unlink(missing_ok=True)

    def close(self) -> None:
        """Unlock, and remove the folder if it was made for a run that then wrote nothing."""
        if self._lock is not None:
            for path in (*(unfinished(self.folder / name) for name in _OURS), self.folder / _LOCK):
                with suppress(OSError):
                    path.unlink()
            os.close(self._lock)
            self._lock = None
        for path in self._created:
            with suppress(OSError):
                path.rmdir()

    def _take_lock(self) -> None:
        path = self.folder / _LOCK
        while self._lock is None:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    os.close(descriptor)
                    raise InputError(f"another run is using the folder {self.folder}") from None
                # Some cluster file systems have no locks, and there we go on without.
            # The previous holder may have removed the file while we were opening it.
            if path.exists() and os.path.samestat(os.fstat(descriptor), path.stat()):
                self._lock = descriptor
            else:
                os.close(descriptor)

    def _check_use(self, resume: bool, overwrite: bool, was_killed: bool) -> None:
        found = [name for name in _OURS if (self.folder / name).exists()]
        can_restart = RESTART in found or PREVIOUS_RESTART in found
        # A run writes its problem first and removes it last, so that vouches for the other files.
        is_ours = _is_our_problem(self.folder / PROBLEM) if PROBLEM in found else can_restart
        if found and not is_ours:
            raise InputError(
                f"{self.folder / found[-1]} was not written by a run, and a run would replace it. "
                "Choose another result folder."
            )
        if found and not (resume or overwrite):
            raise InputError(
                f"the folder {self.folder} already holds a run. "
                "Continue it with --resume, replace it with --overwrite, or choose another."
            )
        is_unfinished = SUMMARY not in found and (found or was_killed)
        if resume and not (can_restart or is_unfinished):
            raise InputError(f"cannot resume: the folder {self.folder} holds no restart file")


def _is_our_problem(path: Path) -> bool:
    with path.open("rb") as file:
        return file.readline(200).strip() == PROBLEM_HEADER.strip().encode()
