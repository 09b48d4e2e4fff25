"""Gmsh's element types, of every order."""

from typing import NamedTuple

from bcp_dolfinx.errors import InputError

# By kind: the codes of orders 1, 2, ..., and the number of nodes at order n - 1.
_COMPLETE = {
    "points": ((15,), lambda n: 1),
    "lines": ((1, 8, 26, 27, 28, *range(62, 67)), lambda n: n),
    "triangles": ((2, 9, 21, 23, 25, *range(42, 47)), lambda n: n * (n + 1) // 2),
    "quadrilaterals": ((3, 10, 36, 37, 38, *range(47, 52)), lambda n: n**2),
    "tetrahedra": ((4, 11, 29, 30, 31, *range(71, 76)), lambda n: n * (n + 1) * (n + 2) // 6),
    "pyramids": ((7, 14, *range(118, 125)), lambda n: n * (n + 1) * (2 * n + 1) // 6),
    "prisms": ((6, 13, 90, 91, *range(106, 111)), lambda n: n * n * (n + 1) // 2),
    "hexahedra": ((5, 12, *range(92, 99)), lambda n: n**3),
}
# Those with nodes on edges alone: the codes from their first order on, that order, and the edges.
_INCOMPLETE = {
    "triangles": ((20, 22, 24, *range(52, 57)), 3, 3),
    "quadrilaterals": ((16, 39, 40, 41, *range(57, 62)), 2, 4),
    "tetrahedra": ((137, 32, 33, *range(79, 84)), 3, 6),
    "pyramids": ((19, *range(125, 132)), 2, 8),
    "prisms": ((18, *range(111, 118)), 2, 9),
    "hexahedra": ((17, *range(99, 106)), 2, 12),
}


class ElementType(NamedTuple):
    kind: str
    node_count: int
    lagrange: bool


_TYPES = {
    code: ElementType(kind, count(n), True)
    for kind, (codes, count) in _COMPLETE.items()
    for n, code in enumerate(codes, 2)
} | {
    code: ElementType(kind, _COMPLETE[kind][1](2) + edges * (order - 1), order == 2)
    for kind, (codes, first, edges) in _INCOMPLETE.items()
    for order, code in enumerate(codes, first)
}


def element_type(code: int) -> ElementType:
    if code not in _TYPES:
        raise InputError(f"Gmsh element type {code} is not supported: use triangles or tetrahedra")
    return _TYPES[code]
