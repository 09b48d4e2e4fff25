"""What must be the same for a run to continue another."""

import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from bcp_dolfinx.meshing.simplex import SimplexMesh
from bcp_dolfinx.problem import Problem, interval_count, to_dict

_PATH_KEYS = ("file", "image")
_FREE_TO_CHANGE = ("solver", "output", "exact", "control.initial", "control.perturbation")


def identify(problem: Problem, mesh: SimplexMesh) -> dict[str, Any]:
    """Dotted keys and their values. Files count by content, so that they may be moved."""
    tables = to_dict(problem)
    tables["control"]["intervals"] = interval_count(problem)
    if problem.mesh.cells is None:
        digest = _digest(mesh.points.astype("<f8").tobytes() + mesh.cells.astype("<i8").tobytes())
        tables["mesh"] = {"refine": problem.mesh.refine, "content": digest}
    return dict(_flatten(tables, ""))


def differences(saved: Mapping[str, Any], current: Mapping[str, Any]) -> list[str]:
    def shown(values: Mapping[str, Any], key: str) -> str:
        text = repr(values[key]) if key in values else "unset"
        return text if len(text) <= 60 else f"{text[:57]}..."

    return [
        f"{key} was {shown(saved, key)} and is now {shown(current, key)}"
        for key in {**saved, **current}
        if saved.get(key) != current.get(key)
    ]


def _flatten(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if key in _FREE_TO_CHANGE:
        return
    if key == "boundary":
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _flatten(item, f"{key}.{name}".lstrip("."))
    elif key.rpartition(".")[2] in _PATH_KEYS and not key.startswith("parameters"):
        yield key, f"a file with the digest {_digest(Path(value).read_bytes())}"
    else:
        yield key, value


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
