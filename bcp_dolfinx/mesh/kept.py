"""mesh.bcp, in which a result folder keeps a mesh that its run made. It is a NumPy archive."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.curved import CurvedFacets
from bcp_dolfinx.mesh.simplex import SimplexMesh

_FORMAT = 1


def as_bytes(mesh: SimplexMesh) -> bytes:
    header: dict[str, Any] = {"format": _FORMAT, "origin": mesh.origin}
    header |= {"notices": mesh.notices, "doubts": mesh.doubts}
    arrays: dict[str, Any] = {"points": mesh.points, "cells": mesh.cells, "boundary": mesh.boundary}
    for kind, groups in (("parts", mesh.parts), ("regions", mesh.regions)):
        header[kind] = list(groups)
        arrays |= {f"{kind}_{index}": rows for index, rows in enumerate(groups.values())}
    if mesh.curved is not None:
        arrays |= {"curved_facets": mesh.curved.facets, "curved": mesh.curved.coefficients}
    np.savez(buffer := io.BytesIO(), header=json.dumps(header), **arrays)
    return buffer.getvalue()


def read_kept(path: Path) -> SimplexMesh:
    """Raises an InputError, which does not name the file, unless a run wrote it."""
    try:
        with np.load(path, allow_pickle=False) as file:
            header = json.loads(str(file["header"]))
            if (version := header["format"]) <= _FORMAT:
                return _mesh(header, file)
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError("it is damaged, or is not the mesh.bcp of a result folder") from error
    raise InputError(f"it has format {version}, which needs a later bcp_dolfinx")


def _mesh(header: dict[str, Any], file: Any) -> SimplexMesh:
    parts, regions = (
        {name: file[f"{kind}_{index}"] for index, name in enumerate(header[kind])}
        for kind in ("parts", "regions")
    )
    return SimplexMesh(
        file["points"],
        file["cells"],
        file["boundary"],
        parts,
        tuple(header["notices"]),
        regions,
        tuple(header["doubts"]),
        curved=CurvedFacets(file["curved_facets"], file["curved"]) if "curved" in file else None,
        origin=header["origin"],
    )
