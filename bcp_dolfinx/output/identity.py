"""What must be the same for a run to continue another."""

import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bcp_dolfinx.mesh.formats.contents import companions
from bcp_dolfinx.mesh.simplex import SimplexMesh
from bcp_dolfinx.problem import Problem, interval_count, to_dict

_PATH_KEYS = ("file", "boundary_file", "image")
_FREE_TO_CHANGE = ("solver", "output", "exact", "control.initial", "control.perturbation")
_LISTS = ("material", "boundary", "actuator", "quantity", "variable")
_DECISIVE = {"goal", "at_most", "at_least"}
# Older restart files lack these keys, and mean these values.
_IMPLIED = {
    "defaults": "paper",
    "mesh.degree": 1,
    "mesh.scale": 1.0,
    "mesh.curved": False,
    "time.steady": False,
    "equation.capacity": 1.0,
    "equation.data": "nodal",
    "equation.stabilisation": "off",
    "cost.control_weight": 1.0,
}
# They lack keys with these endings too, and say nothing of them.
_UNRECORDED = ("mesh.groups", ".companions")


def identify(problem: Problem, mesh: SimplexMesh) -> dict[str, Any]:
    """Dotted keys and their values. Files count by content, so that they may be moved."""
    tables = to_dict(problem)
    tables["control"]["intervals"] = interval_count(problem)
    tables["quantity"] = [one for one in tables.get("quantity", []) if one.keys() & _DECISIVE]
    if problem.mesh.cells is None or mesh.origin:
        digest = _digest(mesh.points.astype("<f8").tobytes() + mesh.cells.astype("<i8").tobytes())
        kept = tables["mesh"].keys() & {
            "refine",
            "degree",
            "periodic",
            "boundary_file",
            "axisymmetric",
        }
        tables["mesh"] = {key: tables["mesh"][key] for key in sorted(kept)} | {"content": digest}
        tables["mesh"]["groups"] = _digest_of_groups(mesh)
        tables["mesh"]["curved"] = mesh.curved is not None
    return {key: value for key, value in _flatten(tables, "") if value != _IMPLIED.get(key)}


def differences(saved: Mapping[str, Any], current: Mapping[str, Any]) -> list[str]:
    def shown(values: Mapping[str, Any], key: str) -> str:
        value = values.get(key, _IMPLIED.get(key))
        text = "unset" if value is None else repr(value)
        return text if len(text) <= 60 else f"{text[:57]}..."

    return [
        f"{key} was {shown(saved, key)} and is now {shown(current, key)}"
        for key in {**saved, **current}
        if saved.get(key) != current.get(key) and (key in saved or not key.endswith(_UNRECORDED))
    ]


def _flatten(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if key in _FREE_TO_CHANGE:
        return
    # A vector's components may be files, which count by content too.
    if key in _LISTS or (isinstance(value, list) and any(map(_names_a_file, value))):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _flatten(item, f"{key}.{name}".lstrip("."))
    elif key.rpartition(".")[2] in _PATH_KEYS and not key.startswith("parameters"):
        yield key, f"a file with the digest {_digest_of_file(Path(value))}"
        if others := "".join(map(_digest_of_file, companions(Path(value)))):
            yield f"{key}.companions", f"files with the digest {_digest(others.encode())}"
    else:
        yield key, value


def _names_a_file(value: Any) -> bool:
    return isinstance(value, Mapping) and any(key in value for key in _PATH_KEYS)


def _digest_of_groups(mesh: SimplexMesh) -> str:
    groups = [
        sorted(
            (name, _digest(np.sort(rows).astype("<i8").tobytes()))
            for name, rows in kind.items()
            if not name.startswith("nodeset:")  # earlier releases had no such names
        )
        for kind in (mesh.parts, mesh.regions)
    ]
    return _digest(repr(groups).encode())


def _digest_of_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
