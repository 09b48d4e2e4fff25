"""Find a place for compiled code, also when the home folder cannot be written."""

import atexit
import fcntl
import functools
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@functools.cache
def cache_folder() -> Path:
    """A writable folder: in the user's cache if possible, otherwise among the temporary files."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    usual = Path(base, "bcp_dolfinx")
    if usual.is_absolute() and _can_write(usual):
        return usual
    spare = Path(tempfile.gettempdir(), f"bcp_dolfinx-{os.getuid()}")
    if _can_write(spare) and _is_private(spare):
        return spare
    single_use = tempfile.mkdtemp(prefix="bcp_dolfinx-")
    atexit.register(shutil.rmtree, single_use, ignore_errors=True)
    return Path(single_use)


@functools.cache
def kernel_folder() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if chosen and _can_write(folder := Path(chosen, "bcp_dolfinx").absolute()):
        return folder
    return cache_folder() / "kernels"


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Sleep until no other process holds the lock. The system frees it if its holder dies."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        # Some cluster file systems have no locks. That only costs repeated work.
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o755, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _is_private(folder: Path) -> bool:
    """Code is loaded from the cache, so nobody else may be able to put any there."""
    status = folder.lstat()
    shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not shared
