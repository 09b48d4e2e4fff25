"""Gmsh's .msh format: versions 2 and 4, text and binary."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats.contents import GROUP, Block, Contents, GroupName, decode, rows_at
from bcp_dolfinx.mesh.formats.gmsh_data import Views
from bcp_dolfinx.mesh.formats.gmsh_sections import Encoding, Numbers, split_sections
from bcp_dolfinx.mesh.formats.gmsh_types import element_type
from bcp_dolfinx.mesh.topology import ascending, find_sorted

type Groups = dict[tuple[int, int], list[int]]  # by an entity's dimension and tag
type Elements = Iterator[tuple[int, Indices, Indices, Indices]]  # type; tags, node tags, groups

_ONE_PARTITION = (
    "The file holds one partition of a mesh, so it may be only a part of the domain. "
    "For the whole, save it with Mesh.PartitionSplitMeshFiles = 0."
)


def read(path: Path) -> Contents:
    sections = split_sections(path.read_bytes())
    encoding = Encoding.from_header(sections["MeshFormat"][0])
    if "ParametricNodes" in sections:
        raise InputError("parametric nodes need format 4.1: save it so, or without them")
    for required in ("Nodes", "Elements"):
        if len(sections[required]) != 1:
            raise ValueError(f"expected one ${required} section")

    owners: set[int] = set()  # the partitions that have elements here
    if encoding.version < 4:
        tags, points = _nodes_v2(sections["Nodes"][0], encoding)
        elements = _elements_v2(sections["Elements"][0], encoding, owners)
    else:
        groups: Groups = {}
        homes: Groups = {}  # the partitions of each entity
        for name in ("Entities", "PartitionedEntities"):
            for body in sections[name]:
                groups |= _entity_groups(Numbers(body, encoding), name != "Entities", homes)
        tags, points = _nodes_v4(Numbers(sections["Nodes"][0], encoding))
        elements = _elements_v4(Numbers(sections["Elements"][0], encoding), groups, homes, owners)
    if len(ascending(tags)) < len(tags):
        raise ValueError("two nodes have the same number")

    order = np.argsort(tags)  # the same numbering in every version of the format
    tags, points = tags[order], points[order]
    blocks, element_tags = [], []
    for code, own_tags, node_tags, numbers in elements:
        kind, _, lagrange = element_type(code)
        nodes, grouped = find_sorted(node_tags, tags), numbers != 0
        groups_of = {GROUP: np.abs(numbers[grouped])}
        blocks.append(Block(kind, nodes[grouped], groups_of, lagrange=lagrange))
        blocks.append(Block(kind, nodes[~grouped], lagrange=lagrange))
        element_tags += [own_tags[grouped], own_tags[~grouped]]
    # Format 2 does not say how many partitions there are.
    total = [Numbers(body, encoding).size() for body in sections["PartitionedEntities"]] or [2]
    is_a_piece = len(owners) == 1 < total[0]
    return Contents(
        points,
        blocks,
        _group_names(b"\n".join(sections["PhysicalNames"])),
        Views(encoding, points, tags, blocks, element_tags).variables(sections),
        periodic=any(body.strip(b"\0 \r\n0") for body in sections["Periodic"]),
        doubts=(_ONE_PARTITION,) if is_a_piece else (),
    )


def _nodes_v2(body: bytes, encoding: Encoding) -> tuple[Indices, Floats]:
    count, _, body = body.partition(b"\n")
    numbers = Numbers(body, encoding)
    nodes = numbers.records(int(count), 3)
    numbers.finish()
    return nodes


def _elements_v2(body: bytes, encoding: Encoding, owners: set[int]) -> Elements:
    count, _, body = body.partition(b"\n")
    values = Numbers(body, encoding).remaining_ints()
    # Where each element's tags begin, by type and number of tags.
    starts: dict[tuple[int, int], list[int]] = defaultdict(list)
    position = found = 0
    while position < len(values):
        if encoding.binary:  # type, run length, tag count; then for each: number, tags, nodes
            code, run, tag_count = values[position : position + 3].tolist()
            position, lead = position + 3, 1
        else:  # number, type, tag count, tags, nodes
            code, tag_count = values[position + 1 : position + 3].tolist()
            run, lead = 1, 3
        width = lead + tag_count + element_type(code).node_count
        end = position + run * width
        if min(run, tag_count) < 0 or end > len(values):
            raise ValueError("the $Elements section is cut short")
        starts[code, tag_count].extend(range(position + lead, end, width))
        position, found = end, found + run
    if found != int(count):
        raise ValueError(f"it announces {int(count)} elements but lists {found}")

    for (code, tag_count), positions in starts.items():
        rows = rows_at(values, positions, tag_count + element_type(code).node_count)
        own_tags = values[np.array(positions, dtype=int) - (1 if encoding.binary else 3)]
        if tag_count > 3:  # group, entity, number of partitions, the one that owns it
            owners.update(rows[rows[:, 2] > 0, 3].tolist())
        yield code, own_tags, rows[:, tag_count:], rows[:, 0] if tag_count else 0 * own_tags


def _entity_groups(numbers: Numbers, partitioned: bool, homes: Groups) -> Groups:
    if partitioned:
        numbers.size()  # the number of partitions
        numbers.ints(2 * numbers.size())  # ghost entities
    groups = {}
    for dimension, count in enumerate(numbers.sizes(4)):
        for _ in range(count):
            tag, parent_dimension = int(numbers.ints(1)[0]), dimension
            if partitioned:
                parent_dimension = numbers.ints(2)[0]
                homes[dimension, tag] = numbers.ints(numbers.size()).tolist()
            numbers.floats(6 if dimension or numbers.encoding.version == 4 else 3)  # its box
            own = numbers.ints(numbers.size()).tolist()
            # A cut between partitions carries the groups of the region that it runs through.
            groups[dimension, tag] = own if parent_dimension == dimension else []
            if dimension:
                numbers.ints(numbers.size())  # its boundary
    return groups


def _entity_blocks(numbers: Numbers) -> Iterator[tuple[int, int, int, int]]:
    """For each block of a version 4 section: dimension, entity tag, type and length."""
    early = numbers.encoding.version == 4
    for _ in range(numbers.sizes(2 if early else 4)[0]):
        first, second, code = numbers.ints(3).tolist()
        dimension, entity = (second, first) if early else (first, second)
        yield dimension, entity, code, numbers.size()
    numbers.finish()


def _nodes_v4(numbers: Numbers) -> tuple[Indices, Floats]:
    tags: list[Indices] = [np.empty(0, np.int64)]
    points = [np.empty((0, 3))]
    for dimension, _, parametric, count in _entity_blocks(numbers):
        width = 3 + (dimension if parametric else 0)
        if numbers.encoding.version == 4:
            block_tags, rows = numbers.records(count, width)
        else:
            block_tags, rows = numbers.sizes(count), numbers.floats(count * width)
        tags.append(block_tags)
        points.append(rows.reshape(count, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements_v4(numbers: Numbers, groups: Groups, homes: Groups, owners: set[int]) -> Elements:
    take = numbers.ints if numbers.encoding.version == 4 else numbers.sizes
    for dimension, entity, code, count in _entity_blocks(numbers):
        node_count = element_type(code).node_count
        rows = take(count * (1 + node_count)).reshape(count, 1 + node_count)
        if dimension > 1 and len(home := homes.get((dimension, entity), [])) == 1:
            owners.update(home)
        for group in groups.get((dimension, entity)) or [0]:
            yield code, rows[:, 0], rows[:, 1:], np.full(count, group)


def _group_names(body: bytes) -> list[GroupName]:
    entries = re.findall(rb'^\s*(\d)\s+-?(\d+)\s+"(.+)"', body, re.MULTILINE)
    return [(int(dimension), int(number), decode(name)) for dimension, number, name in entries]
