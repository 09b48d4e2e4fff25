"""The variables in words, and what a fit says of them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.mesh.refine import Numbering
from bcp_dolfinx.output.catalogue import facets_key
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report.markup import Html, section, table, tag
from bcp_dolfinx.report.numbers import among, number
from bcp_dolfinx.report.scales import finite_range

_MOST_CORRELATED = 12


def estimate(summary: Mapping[str, Any], name: str) -> str:
    """A number, with its standard error if it was fitted, and the digits that this warrants."""
    value, errors = summary["variables"][name], summary.get("fit", {}).get("standard_errors", {})
    if name not in errors:
        return number(value, 5)
    if (error := errors[name]) is None:
        return f"{number(value, 3)} (undetermined)"
    orders = [math.floor(math.log10(abs(size))) if size else 0 for size in (value, error)]
    return f"{number(value, min(max(2 + orders[0] - orders[1], 1), 7))} ± {number(error, 2)}"


def describe_variable(run: SavedRun, name: str) -> str:
    if name in run.summary.get("variables", {}):
        return estimate(run.summary, name)
    variable, facets = run.catalogue.variables[name], facets_of(run, name)
    rows = map(run.row, run.catalogue.keys_of_variable(name))
    ranges = [finite_range(row if facets is None else row[facets]) for row in rows]
    low, high = finite_range(np.array(ranges))
    kind = "a schedule" if not variable.in_space else "a field" if facets is None else "on a wall"
    if low == high:
        return f"{kind}, {number(low)} throughout"
    return f"{kind}, from {among(low, low, high)} to {among(high, low, high)}"


def facets_of(run: SavedRun, name: str) -> Indices | None:
    """If it lives on the boundary, the nodes of each coarse facet: corners, then midpoints."""
    if not run.has(facets_key(name)):
        return None
    return Numbering(*run.coarse).family_of(run.row(facets_key(name)).astype(np.int64))


def render_correlations(run: SavedRun) -> Html | None:
    matrix = run.summary.get("fit", {}).get("correlations", {})
    if not 1 < len(matrix) <= _MOST_CORRELATED:
        return None
    rows = [
        [name, estimate(run.summary, name), *(number(value, 3) for value in row.values())]
        for name, row in matrix.items()
    ]
    remark = "Where a correlation is near ±1, the data fix only a combination of the two."
    head = ["", "estimate", *matrix]
    return section("Correlations of the fit", table(head, rows), tag("small", remark))
