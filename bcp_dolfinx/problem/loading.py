"""From a file name or an example's name to a problem."""

import os
from collections.abc import Mapping
from pathlib import Path

from bcp_dolfinx.errors import InputError

from .definition import Problem
from .examples import EXAMPLES, example
from .messages import suggestion
from .overrides import overridden
from .paths import absolute, existing_file
from .reading import read_toml
from .source import as_source


def load_problem(
    source: str | Path, overrides: Mapping[str, object] | None = None, *, level: int | None = None
) -> Problem:
    """Load a TOML problem file, "example1" or "example2".

    `overrides` changes keys by their dotted names; paths in it are relative to the working
    directory. `level` sets an example's mesh size to 2^-level.
    """
    if isinstance(source, str) and source.lower() in EXAMPLES:
        return example(source.lower(), overrides or {}, level)
    path = _find(source)
    if level is not None:
        raise InputError("level applies only to the examples; set mesh.refine and time.steps")
    try:
        tables = as_source(read_toml(path), path.parent)
        return Problem(**overridden(tables, overrides or {}))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _find(source: object) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a problem is named by a path or an example, not {type(source).__name__}")
    path = absolute(source, Path.cwd())
    if (
        not os.path.lexists(path)
        and not path.suffix
        and (hint := suggestion(str(source), EXAMPLES))
    ):
        raise InputError(f"no such file or example: {source}{hint}")
    return existing_file(path)
