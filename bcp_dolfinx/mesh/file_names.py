"""Finding a variable among a file's arrays by its name, and vectors among their components."""

import re
from collections import defaultdict
from functools import partial

import numpy as np

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats.contents import Snapshot, Step
from bcp_dolfinx.mesh.formats.table_text import bare

VELOCITY = "velocity"
_COMPONENT = re.compile(r"(.+?)(?:[:_]([012])|[:_ ]?([xyzXYZ]))")
# u, v and w, also as DaVis and Fluent name them.
_OF_VELOCITY = re.compile(r"(?:velocity |sv_)?([uvw])|([xyz])[-_ ]velocity", re.IGNORECASE)

type Variables = dict[str, list[Step]]


def choose(arrays: Variables, name: str | None) -> tuple[str, list[Step]]:
    """An exact match comes first, then any letter case, then a name without its unit."""
    vectors = vectors_among(arrays)
    variables = {
        key: [_stacked(steps) for steps in zip(*(arrays[part] for part in parts), strict=False)]
        for key, parts in vectors.items()
    } | arrays
    parts = {key for key in arrays if "@" in key and key.partition("@")[0].strip() in arrays}
    own = [key for key in variables if not key.startswith(("vtk", "gmsh:")) and key not in parts]
    if name is None:  # the only one, apart from the components of a vector
        parts = {part for key in vectors for part in vectors[key]}
        if list(vectors.values()).count(vectors.get(VELOCITY, [])) > 1:
            parts.add(VELOCITY)  # a second name for Vx and Vy
        matches, fault = [key for key in own if key not in parts], "give the `name` of the data"
    else:
        matches, fault = [name] if name in variables else [], f"it has no data {name!r}"
        for simplified in (str, bare):
            matches = matches or [
                k for k in variables if simplified(k).casefold() == name.casefold()
            ]
    if len(matches) == 1:
        return matches[0], variables[matches[0]]
    known = f"Its data are: {', '.join(own)}" if own else "It has no values at points or on cells"
    raise InputError(f"{fault}. {known}")


def vectors_among(arrays: Variables) -> dict[str, list[str]]:
    """Arrays such as U:0 and U:1, or Ux and Uy, under their common name; u and v as `velocity`."""
    found: dict[str, dict[int, str]] = defaultdict(dict)
    speeds: dict[int, str] = {}
    for name in arrays:
        if match := _OF_VELOCITY.fullmatch(bare(name)):
            speeds.setdefault("uvwxyz".index((match[1] or match[2]).lower()) % 3, name)
        elif match := _COMPONENT.fullmatch(bare(name)):
            found[match[1]]["012xyz".index((match[2] or match[3]).lower()) % 3] = name
    if VELOCITY not in {bare(name).casefold() for name in (*arrays, *found)}:
        found[VELOCITY] = speeds if len(speeds) > 1 else found.get("V", found.get("v", {}))
    return {
        name: [own[axis] for axis in sorted(own)]
        for name, own in found.items()
        if {0, 1} <= own.keys()
    }


def _stacked(steps: tuple[Step, ...]) -> Step:
    return Step(steps[0].time, partial(_load_stacked, steps))


def _load_stacked(steps: tuple[Step, ...]) -> Snapshot | None:
    parts = [part for step in steps if (part := step.load())]
    if len(parts) < len(steps):
        return None
    if len({step.time for step in steps}) > 1 or not all(
        np.array_equal(part.points, parts[0].points) and len(part.values) == len(parts[0].values)
        for part in parts
    ):
        raise InputError("the components lie at different points or times: list them one by one")
    return parts[0]._replace(values=np.column_stack([part.values for part in parts]))
