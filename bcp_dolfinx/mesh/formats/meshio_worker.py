"""What `library.py` has a child process do with meshio, which may load h5py."""

import io
import re
import tempfile
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np


def read(reader: str, name: str, data: bytes) -> dict[str, Any]:
    import meshio

    # Cell types that meshio could read, but that some of its tables lack.
    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)
    meshio._common.num_nodes_per_cell.update(wedge15=15, pyramid13=13)
    meshio.med._med.med_to_meshio_type.update(
        SE4="line4", TR7="triangle7", QU9="quad9", P18="wedge18", H27="hexahedron27"
    )
    meshio.abaqus._abaqus.abaqus_to_meshio_type.update(
        {key: key for key in meshio._common.num_nodes_per_cell}
    )
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()) as messages:
        path = Path(folder, name)
        path.write_bytes(data)
        if reader == "med":
            _complete_med(path)
        mesh = getattr(meshio, reader).read(str(path))
    keys = ["points", *(f"{p}_{q}" for p in ("point", "cell") for q in ("data", "sets", "tags"))]
    return {key: getattr(mesh, key, {}) for key in keys} | {
        "cells": [(block.type, block.data) for block in mesh.cells],
        "messages": messages.getvalue(),
    }


def _complete_med(path: Path) -> None:
    """Spell out what the format leaves optional and meshio requires."""
    import h5py

    with h5py.File(path, "r+") as file:
        names: list[str] = []
        file.visit(names.append)
        for name in names:
            if re.fullmatch(r"ENS_MAA/.*/MAI/\w+/NOD", name):
                cells = file[name].parent
                if "FAM" not in cells:
                    cells["FAM"] = np.zeros(file[name].attrs["NBR"], dtype=int)
            elif re.fullmatch(r".*FAS/(.*/)?(ELEME|NOEUD)/[^/]+", name) and "GRO" not in file[name]:
                del file[name]
        for mesh in file["ENS_MAA"]:
            file.require_group(f"FAS/{mesh}")
