"""Why a built-in example is doubted, and the command that resolves it."""

import json
import shlex
from collections.abc import Mapping
from functools import partial
from typing import Any

from bcp_dolfinx.problem import Problem
from bcp_dolfinx.problem.examples import DEFAULT_LEVEL, example


def about_the_example(problem: Problem) -> str:
    """Nothing, unless it is a built-in example with the paper's elements and scheme."""
    is_the_papers = problem.mesh.degree == 1 and problem.time.scheme == "semi-implicit"
    if (origin := _origin(problem)) is None or not is_the_papers:
        return ""
    name, keys = origin
    level = max(problem.mesh.cells[0] if problem.mesh.cells else 1, 1).bit_length()
    _, plain = _origin(example(name, {}, level)) or (name, {})
    changed = {key: value for key, value in keys.items() if plain.get(key) != value}
    resolved = {"mesh.degree": 2, "time.scheme": "crank-nicolson"}
    if level <= DEFAULT_LEVEL:
        resolved["mesh.refine"] = max(1, problem.mesh.refine)
    words = ["bcp-dolfinx", name, "--level", str(max(level, DEFAULT_LEVEL))]
    for key, value in (changed | resolved).items():
        words += ["--set", f"{key}={_as_toml(value)}"]
    return (
        "That is expected: this is the paper's own discretisation, which reproduces its tables. "
        f"For a resolved run: {shlex.join(words)}"
    )


def _origin(problem: Problem) -> tuple[str, dict[str, Any]] | None:
    """The example's name, and its dotted keys but for those that it manufactures."""
    if not isinstance(rebuild := vars(problem).get("_rebuild"), partial):
        return None
    name, frame = rebuild.args
    keys: dict[str, Any] = {}
    for table, given in frame.items():
        is_table = isinstance(given, Mapping)
        keys |= {f"{table}.{key}": given[key] for key in given} if is_table else {table: given}
    return name, keys


def _as_toml(value: object, is_inner: bool = False) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{k} = {_as_toml(v, True)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(_as_toml(one, True) for one in value) + "]"
    return value if isinstance(value, str) and not is_inner else json.dumps(value, default=str)
