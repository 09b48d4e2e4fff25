"""The marks that a study leaves on disk. One rank at a time handles them.

A member is a subfolder that holds one of a study's runs. Its record marks it as ours to remove,
and says which problem it solves and whether it is finished.
"""

import json
import shutil
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from bcp_dolfinx.output import folder as files

RECORD = ".member.json"
TICKETS = ".bcp_dolfinx.tickets"
STATED_PROBLEM = ".stated.toml"
SWEEP, SWEEP_TABLE, SWEEP_PICTURE = "sweep.json", "sweep.csv", "sweep.png"


def read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def read_record(folder: Path) -> dict[str, Any]:
    return read_json(folder / RECORD)


def write_record(folder: Path, record: dict[str, Any]) -> None:
    with files.writing(folder):
        folder.mkdir(exist_ok=True)
    files.write_text(folder / RECORD, json.dumps(record))


def is_member(folder: Path) -> bool:
    return not folder.is_symlink() and (folder / RECORD).is_file()


def members_of(folder: Path) -> list[Path]:
    return [path.parent for path in folder.glob(f"*/{RECORD}") if is_member(path.parent)]


def has_restart(folder: Path) -> bool:
    return any((folder / name).exists() for name in (files.RESTART, files.PREVIOUS_RESTART))


def has_progress(folder: Path) -> bool:
    return has_restart(folder) or any(map(has_progress, members_of(folder)))


def is_sweep(folder: Path) -> bool:
    return {"format", "key", "members"} <= read_json(folder / SWEEP).keys()


def grid_folder(folder: Path, number: int) -> Path:
    return folder / f"grid-{number}"


def stated_problem(folder: Path) -> Path:
    """The problem that a folder was given, which refining to an accuracy may have changed."""
    before_refining = grid_folder(folder, 1) / STATED_PROBLEM
    return before_refining if before_refining.is_file() else folder / files.PROBLEM


def copy_run(source: Path, target: Path) -> None:
    """Replace the run in `target`, with the subfolders of its scenarios."""
    for member in members_of(source):
        if "scenario" in (record := read_record(member)):
            write_record(target / member.name, record)
            files.copy_run(member, target / member.name)
    files.copy_run(source, target)


def remove_members(folder: Path) -> None:
    """Remove what studies wrote in a folder, and nothing else."""
    for member in members_of(folder):
        remove_member(member)
    shutil.rmtree(folder / TICKETS, ignore_errors=True)
    with files.writing(folder):
        for name in (SWEEP_PICTURE, SWEEP_TABLE, SWEEP) if is_sweep(folder) else ():
            (folder / name).unlink(missing_ok=True)


def remove_member(folder: Path) -> None:
    with closing(files.Claim(folder, resume=False, overwrite=True)) as claim, files.writing(folder):
        remove_members(folder)
        claim.clear(keep_progress=False)
        for name in (files.PROBLEM, STATED_PROBLEM, RECORD):
            (folder / name).unlink(missing_ok=True)
    with suppress(OSError):  # the user has put something there
        folder.rmdir()
