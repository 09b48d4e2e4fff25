"""Finding a problem's points among the cells of some data, which must cover them."""

from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.assemble import cell_dimension, spanned_axes
from bcp_dolfinx.mesh.formats.contents import Block
from bcp_dolfinx.mesh.locate import Location, Locator
from bcp_dolfinx.mesh.shapes import SHAPES
from bcp_dolfinx.mesh.simplex import show_point
from bcp_dolfinx.mesh.split import split_blocks
from bcp_dolfinx.mesh.validity import are_degenerate

# Two meshes of one curved domain differ at the boundary, by an amount that the coarser one sets.
# So a target may miss the data's mesh by a part of the nearest cell, or of the mesh's least width.
CELL_MARGIN = 0.25
_WIDTH_MARGIN = 0.02
_NEWTON_STEPS = 20
_LAYER = 1e-4  # of its thickness: how far vertices may stray from the sides of a single layer


class UncoveredError(InputError):
    """Some points lie well outside the mesh of the data."""


def locate_covered(points: Floats, cells: Indices, targets: Floats, source: str) -> Location:
    """Locate targets in the mesh of some data, which must cover them but for a margin."""
    return _nearest_covered(Locator(points, cells), targets, source, CELL_MARGIN)


def _nearest_covered(locator: Locator, targets: Floats, source: str, margin: float) -> Location:
    points, cells = locator.points, locator.cells
    dimension = points.shape[1]
    if targets.shape[1] < dimension or targets[:, dimension:].any():
        remedy = ": save a slice of it" if dimension == 3 else ": extrude it"
        raise InputError(
            f"{source} has a {dimension}D mesh, but the problem is not {dimension}D{remedy}"
        )
    targets = targets[:, :dimension]
    found = locator.nearest(targets)
    outside = np.flatnonzero(found.distance > margin)
    if not len(outside):
        return found
    nearest = np.einsum("ki,kij->kj", found.weights[outside], points[cells[found.cell[outside]]])
    gaps = np.linalg.norm(targets[outside] - nearest, axis=1)
    if (gaps > _WIDTH_MARGIN * np.ptp(points, axis=0).min()).any():
        raise UncoveredError(
            f"{source} does not cover the domain: {show_point(targets[outside[gaps.argmax()]])} is "
            f"{gaps.max():g} outside its mesh, which reaches from {show_point(points.min(axis=0))} "
            f"to {show_point(points.max(axis=0))}"
        )
    return found


class Hits(NamedTuple):
    """Pairs of a target and a cell of one block.

    Attributes:
        places: the targets, or for those outside the nearest points of the mesh.
        shares: how much the cell counts for the target, beside any others that touch it.
    """

    target: Indices
    cell: Indices
    places: Floats
    shares: Floats


class CellSearch:
    """Cells of any shapes, which need not be joined.

    Attributes:
        blocks: those of the highest dimension. Curved cells count as straight.
        axes: the columns of the given points that the cells span.
        points: with only those columns.
    """

    def __init__(self, points: Floats, blocks: list[Block], margin: float = CELL_MARGIN) -> None:
        dimension = cell_dimension(points, blocks)
        self.blocks = [b for b in blocks if len(b.nodes) and b.dimension == dimension]
        used, numbers = np.unique(
            np.concatenate([block.corners.ravel() for block in self.blocks]), return_inverse=True
        )
        self.axes = spanned_axes(points[used], dimension, notices=[])
        self.points = points[:, self.axes]
        self.vertices = self.points[used]
        ends = np.cumsum([block.corners.size for block in self.blocks])
        plain = [
            Block(block.kind, own.reshape(block.corners.shape))
            for block, own in zip(self.blocks, np.split(numbers, ends[:-1]), strict=True)
        ]
        vertices, split, parents = split_blocks(self.vertices, plain)
        simplices = np.concatenate([block.nodes for block in split])
        sound = ~are_degenerate(vertices[simplices])
        if not sound.any():
            raise InputError("all its cells are degenerate")
        self._block = np.repeat(np.arange(len(parents)), list(map(len, parents)))[sound]
        self._parent = np.concatenate(parents)[sound]
        self._locator, self._margin = Locator(vertices, simplices[sound]), margin

    def find(
        self, targets: Floats, source: str, all_round: bool = False, anywhere: bool = False
    ) -> list[Hits]:
        """For each block, the targets in it. `all_round` gives every cell that touches a target."""
        locator, margin = self._locator, np.inf if anywhere else self._margin
        if targets.shape[1] == 2 and len(self.axes) == 3:
            low, high = np.quantile(z := self.vertices[:, 2], [0, 1])
            # One layer of cells is how OpenFOAM stores a plane flow.
            if np.minimum(z - low, high - z).max() < _LAYER * (high - low):
                targets = np.column_stack([targets, np.full(len(targets), (low + high) / 2)])
        cell, weights, distance = _nearest_covered(locator, targets, source, margin)
        places, outside = targets[:, : len(self.axes)].astype(float), np.flatnonzero(distance)
        corners = locator.points[locator.cells[cell[outside]]]
        places[outside] = np.einsum("ki,kij->kj", weights[outside], corners)
        target, shares = np.arange(len(targets)), np.ones(len(targets))
        if all_round:
            touching, others, angles = locator.surroundings(places)
            alone = np.flatnonzero(np.bincount(touching, minlength=len(targets)) == 0)
            target, cell = np.append(touching, alone), np.append(others, cell[alone])
            shares = np.append(angles, shares[alone])
        members = (np.flatnonzero(self._block[cell] == i) for i in range(len(self.blocks)))
        return [
            Hits(target[k], self._parent[cell[k]], places[target[k]], shares[k]) for k in members
        ]

    def reference(self, block: Block, cells: Indices, places: Floats) -> Floats:
        """The coordinates in Basix's reference cell of one place for each of `cells`."""
        import basix

        shape = SHAPES[block.kind]
        corners = self.points[block.corners[cells][:, shape.basix_order]]
        places, corners = places - corners[:, 0], corners - corners[:, :1]
        if shape.corners == shape.dimension + 1:
            return np.linalg.solve(corners[:, 1:].swapaxes(1, 2), places[:, :, None])[:, :, 0]

        cell_type = basix.CellType[shape.basix_name]
        element = basix.create_element(basix.ElementFamily.P, cell_type, 1)
        found = np.tile(basix.geometry(cell_type).mean(axis=0), (len(cells), 1))
        active = np.arange(len(cells))
        for _ in range(_NEWTON_STEPS):
            mapped = np.einsum(
                "dkn,knj->kdj", element.tabulate(1, found[active])[..., 0], corners[active]
            )
            tangents, miss = mapped[:, 1:], places[active] - mapped[:, 0]
            lengths = np.linalg.norm(tangents, axis=2, keepdims=True).clip(min=1e-150)
            tangents = tangents / lengths
            # Damped a little, since the map is singular at an apex or a collapsed edge.
            normal = tangents @ tangents.swapaxes(1, 2) + 1e-13 * np.eye(shape.dimension)
            step = (np.linalg.solve(normal, tangents @ miss[:, :, None]) / lengths)[:, :, 0]
            found[active] = (found[active] + step).clip(
                -1, 1 - 1e-12 if block.kind == "pyramids" else 2
            )
            active = active[np.abs(step).max(axis=1, initial=0) > 1e-10]
            if not len(active):
                break
        return found
