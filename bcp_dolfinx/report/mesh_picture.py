"""A picture of a mesh that the run made, by Gmsh or by adaptive refinement."""

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection

from bcp_dolfinx.mesh.refine import Numbering
from bcp_dolfinx.mesh.topology import exterior_facets
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report.charts import blank, png
from bcp_dolfinx.report.domain import Domain
from bcp_dolfinx.report.style import INK, Picture, screen_axes


def draw_mesh(run: SavedRun) -> Picture | None:
    if not (run.folder / files.MESH).exists():
        return None
    domain, (corners, cells) = Domain(run), run.coarse
    points = domain.points if domain.dimension == 2 else domain.points @ screen_axes().T
    (left, bottom), (right, top) = points.min(axis=0), points.max(axis=0)
    figure = blank(min(9 * (top - bottom) / (right - left), 5) + 0.2)
    axes = figure.add_axes((0.01, 0.01, 0.98, 0.98), aspect="equal")
    axes.set_axis_off()
    numbering, width = Numbering(corners, cells), np.clip(20 / np.sqrt(len(cells)), 0.15, 0.6)
    if domain.dimension == 2:
        edges = np.insert(numbering.edges, 1, np.arange(len(corners), numbering.count), axis=1)
        axes.add_collection(LineCollection(list(points[edges]), color=INK, lw=width))
    else:
        outlines = numbering.family_of(exterior_facets(cells))[:, [0, 3, 1, 5, 2, 4]]
        nearness = domain.points[outlines].mean(axis=1) @ np.cross(*screen_axes())
        facets = list(points[outlines[np.argsort(nearness)]])
        axes.add_collection(PolyCollection(facets, fc="white", ec=INK, lw=width))
    axes.autoscale_view()
    caption = f"{len(cells):,} coarse cells, with {numbering.count:,} nodes."
    if (error := run.summary.get("estimated_error")) is not None:
        grids = len(run.summary["grids"])
        caption += f" It is the last of {grids} grids, with an estimated error of {error:.2%}."
    return Picture("mesh.png", "The mesh", caption, png(figure))
