"""The views in a .msh file: values at nodes, on elements, or at each element's own nodes."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.mesh.formats.contents import Block, Snapshot, Step, as_indices, decode
from bcp_dolfinx.mesh.formats.gmsh_sections import Encoding, Numbers
from bcp_dolfinx.mesh.topology import find

type Table = tuple[int, int, bytes]  # components, rows, and the numbers


@dataclass(frozen=True)
class Views:
    """`node_tags` and `element_tags` are the file's numbers for the points and for each block."""

    encoding: Encoding
    points: Floats
    node_tags: Indices
    blocks: list[Block]
    element_tags: list[Indices]

    def variables(self, sections: dict[str, list[bytes]]) -> dict[str, list[Step]]:
        variables = {}
        loaders = {
            "ElementData": self._on_elements,
            "ElementNodeData": self._on_element_nodes,
            "NodeData": self._on_nodes,
        }
        for section, load in loaders.items():
            # A step may come in several sections, one for each partition.
            found: dict[str, dict[tuple[int, float], list[Table]]] = defaultdict(dict)
            for body in sections[section]:
                name, step, table = _split(body)
                found[name].setdefault(step, []).append(table)
            for name, steps in found.items():
                variables[name] = [Step(t, partial(load, parts)) for (_, t), parts in steps.items()]
        return variables

    def _records(self, tables: list[Table]) -> tuple[Indices, Floats]:
        """The last given comes first, since the first match counts."""
        parts = [Numbers(body, self.encoding).records(n, width) for width, n, body in tables[::-1]]
        return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])

    def _on_nodes(self, tables: list[Table]) -> Snapshot:
        listed, rows = self._records(tables)
        values = np.vstack([rows, np.full(rows.shape[1], np.nan)])[find(self.node_tags, listed)]
        return Snapshot(self.points, self.blocks, values)

    def _on_elements(self, tables: list[Table]) -> Snapshot:
        listed, rows = self._records(tables)
        blocks, places = self._covered(listed)
        return Snapshot(self.points, blocks, rows[np.concatenate(places)], on_cells=True)

    def _on_element_nodes(self, tables: list[Table]) -> Snapshot:
        """Each element gets points of its own, since the values may jump."""
        listed, rows = [], []
        for width, count, body in tables:
            numbers = Numbers(body, self.encoding)
            for _ in range(count):
                tag, nodes = numbers.ints(2).tolist()
                listed.append(tag)
                rows.append(numbers.floats(nodes * width).reshape(nodes, width))
        blocks, points, values, first = [], [], [], 0
        for block, places in zip(*self._covered(as_indices(np.array(listed))), strict=True):
            if len(places):
                own = np.array([rows[place] for place in places])
                nodes = block.nodes[:, : own.shape[1]]
                if nodes.shape != own.shape[:2]:
                    raise ValueError("a view has more values in an element than that has nodes")
                blocks.append(
                    replace(block, nodes=first + np.arange(nodes.size).reshape(nodes.shape))
                )
                points.append(self.points[nodes.ravel()])
                values.append(own.reshape(nodes.size, -1))
                first += nodes.size
        return Snapshot(np.concatenate(points), blocks, np.concatenate(values))

    def _covered(self, listed: Indices) -> tuple[list[Block], list[Indices]]:
        """The elements that are in `listed`, and their places there."""
        ends = np.cumsum([len(tags) for tags in self.element_tags])
        places = np.split(find(np.concatenate(self.element_tags), listed), ends[:-1])
        blocks = [block.rows(at >= 0) for block, at in zip(self.blocks, places, strict=True)]
        return blocks, [at[at >= 0] for at in places]


def _split(body: bytes) -> tuple[str, tuple[int, float], Table]:
    """The name, the step's number and time, and the table."""
    header = []
    for _ in range(3):  # strings, reals, integers: each is a count, then that many lines
        count, body = body.split(b"\n", 1)
        *lines, body = body.split(b"\n", max(int(count), 0))
        header.append(lines)
    strings, reals, integers = header
    step, width, length = map(int, integers[:3])
    name = decode(strings[0].strip().strip(b'"')) if strings else ""
    return name, (step, float(reals[0]) if reals else 0.0), (width, length, body)
