"""Paths as users write them: relative, with ~, or with Windows separators."""

import os
import re
from contextlib import suppress
from itertools import islice
from pathlib import Path

from bcp_dolfinx.errors import InputError

from .messages import printable, shown, suggestion

PATH_KEYS = ("file", "boundary_file", "image", "result", "scratch")

_MAX_NEIGHBOURS = 1000  # files searched for a similar name


def absolute(path: str | os.PathLike[str], base: Path) -> Path:
    """The path, taken from `base`. A backslash is a separator unless the name exists with it."""
    text = os.fspath(path)
    if not os.path.lexists(base / text):
        text = text.replace("\\", "/")
    try:
        whole = base / os.path.expanduser(text)
        # Only the folder is resolved: a link's own name may carry the suffix that tells the format.
        return whole.resolve() if whole.name == ".." else whole.parent.resolve() / whole.name
    except (OSError, ValueError, RuntimeError):  # a loop of links, say: reported as missing later
        return base / text


def existing_file(value: object) -> Path:
    path = _existing(value, "file")
    if not path.is_file():
        kind = "a folder" if path.is_dir() else "a pipe or a device"
        raise InputError(f"{path} is {kind}, not a file")
    if not os.access(path, os.R_OK):
        raise InputError(f"no permission to read {path}")
    return path


def existing_folder(value: object) -> Path:
    path = _existing(value, "folder")
    if not path.is_dir():
        raise InputError(f"{path} is not a folder")
    return path


def folder_name(value: object) -> Path:
    """A folder that need not exist: a run that resumes never reads the result it started from."""
    path = _named(value, "folder")
    return existing_folder(path) if os.path.exists(path) else path


def _named(value: object, kind: str) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise InputError(f"must be the path of a {kind}, in quotes, not {shown(value)}")
    return Path(value)


def _existing(value: object, kind: str) -> Path:
    path = _named(value, kind)
    try:
        path.stat()
    except PermissionError:
        raise InputError(f"no permission to read {path}") from None
    except (OSError, ValueError):
        raise InputError(f"no such {kind}: {printable(str(path)[:500])}{_advice(path)}") from None
    return path


def _advice(missing: Path) -> str:
    if any(re.fullmatch("[A-Za-z]:", part) for part in missing.parts):
        return "; this system has no drive letters, so give a relative path"
    with suppress(OSError, ValueError), os.scandir(missing.parent) as entries:
        return suggestion(missing.name, [e.name for e in islice(entries, _MAX_NEIGHBOURS)])
    return ""
