"""Checks that cells have a volume and do not overlap their neighbours."""

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.simplex import show_point, signed_measures
from bcp_dolfinx.mesh.topology import faces, vertex_set_keys

# A cell is degenerate if its least height is this small beside its width, or is lost in the
# rounding of its coordinates.
_THINNEST = 1e-11
_ROUNDING = 16 * np.finfo(np.float64).eps


def check_cells(points: Floats, cells: Indices) -> None:
    cells = np.sort(cells, axis=1)
    corners = points[cells]
    dimension = points.shape[1]
    measures = signed_measures(corners)

    size = "area" if dimension == 2 else "volume"
    _refuse(corners[are_degenerate(corners)], f"degenerate cells, of zero {size}")

    # With sorted vertices, the side of a facet on which a cell lies alternates from facet to
    # facet. Two cells on the same side of one facet overlap.
    sides = (measures > 0)[:, None] ^ (np.arange(dimension + 1) % 2 == 0)
    keys = vertex_set_keys(faces(cells, dimension).reshape(-1, dimension))
    half_facets = 2 * np.unique(keys, return_inverse=True)[1].reshape(sides.shape) + sides
    crowded = np.bincount(half_facets.ravel())[half_facets] > 1
    _refuse(corners[crowded.any(axis=1)], "cells that overlap a neighbour")


def are_degenerate(corners: Floats) -> Mask:
    least_height = np.maximum(
        _THINNEST * np.ptp(corners, axis=1).max(axis=1),
        _ROUNDING * np.abs(corners).max(axis=(1, 2)),
    )
    bases = _largest_facet_measures(corners)
    return ~(corners.shape[2] * np.abs(signed_measures(corners)) > least_height * bases)


def _largest_facet_measures(corners: Floats) -> Floats:
    largest = np.zeros(len(corners))
    for left_out in range(corners.shape[1]):
        first, *rest = np.delete(corners, left_out, axis=1).swapaxes(0, 1)
        span = rest[0] - first
        if len(rest) == 2:
            span = np.cross(span, rest[1] - first) / 2
        largest = np.maximum(largest, np.linalg.norm(span, axis=1))
    return largest


def _refuse(corners: Floats, fault: str) -> None:
    if len(corners):
        place = show_point(corners[0].mean(axis=0))
        raise InputError(
            f"the mesh has {fault}: {len(corners)} in all, the first at {place}. Remesh it there"
        )
