"""Variables on a rectilinear grid in a NetCDF file, classic or HDF5.

VTK takes a variable's last dimension for x, whatever it is called, and a plain time for z.
"""

import re
from functools import cache, partial
from pathlib import Path

import numpy as np

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats import library
from bcp_dolfinx.mesh.formats.contents import Block, Contents, Snapshot, Step
from bcp_dolfinx.mesh.shapes import SHAPES

_AXES = {
    "x": r"x(_?[a-z])?|lon(gitude)?|east\w*",
    "y": r"y(_?[a-z])?|lat(itude)?|north\w*",
    "z": r"z(_?[a-z])?|depth|height|altitude|lev(el)?",
    "t": r"t|(\w+_)?time(_\w+)?",
}


def read(path: Path) -> Contents:
    listing = library.ask_h5py("netcdf", str(path))
    ticks, axis_of = listing["coordinates"], {}
    for name in ticks:
        named = (axis for axis, names in _AXES.items() if re.fullmatch(names, name.lower()))
        axis_of[name] = listing["axes"][name].lower() or next(named, "")

    @cache
    def values_of(name: str) -> np.ndarray:
        return np.asarray(library.ask_h5py("netcdf_values", str(path), name))

    def load(name: str, index: int) -> Snapshot:
        sizes = listing["variables"][name]
        own = {axis_of.get(key, ""): key for key, size in sizes.items() if size > 1}
        space = [own[axis] for axis in "xyz" if axis in own]
        if len(space) < 2 or len(space) + ("t" in own) < sum(n > 1 for n in sizes.values()):
            raise InputError(
                f"{name!r} has the dimensions {', '.join(sizes)}, but needs x, y and perhaps z "
                "and time, each with a variable of that name for its coordinates"
            )
        order = [list(sizes).index(own[axis]) for axis in "txyz" if axis in own]
        shape = [sizes[key] for key in space]
        values = np.moveaxis(values_of(name), order, range(len(order))).reshape(-1, *shape)[index]
        points = np.stack(np.meshgrid(*(ticks[key] for key in space), indexing="ij"), axis=-1)
        kind = "quadrilaterals" if len(space) == 2 else "hexahedra"
        windows = np.lib.stride_tricks.sliding_window_view(
            np.arange(values.size).reshape(shape), (2,) * len(space)
        )
        nodes = windows.reshape(-1, 2 ** len(space))[:, SHAPES[kind].basix_order]
        return Snapshot(points.reshape(-1, len(space)), [Block(kind, nodes)], values.reshape(-1, 1))

    variables = {}
    for name, sizes in listing["variables"].items():
        times = next((ticks[key].tolist() for key in sizes if axis_of.get(key) == "t"), [None])
        variables[name] = [Step(time, partial(load, name, k)) for k, time in enumerate(times)]
    return Contents(np.empty((0, 3)), [], variables=variables)
