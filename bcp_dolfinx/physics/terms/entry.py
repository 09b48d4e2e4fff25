"""What a file of terms hands to an equation."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.engine.system import Instant
from bcp_dolfinx.space.forms import Expression


class StrongForm(NamedTuple):
    """A term as it stands inside the cells, with no test function."""

    expression: Expression
    cells: Indices | None = None
    """DOLFINx's; None for all the fluid."""


class Entry(NamedTuple):
    """A part of the left-hand side of an equation.

    Attributes:
        term: a UFL form, a `Term`, or None if there is only a `strong` form.
        role: what it stands for in the balance: "storage", "transport", "source" or "boundary".
        instant: "start" if an explicit scheme may take it at the previous values.
        facets: the rows of the boundary over which it integrates, if it is what leaves there.
        strong: for the stabilisation, which otherwise derives it from a form.
        is_bounded: whether the range that the maximum principle gives the state allows for it.
    """

    role: str
    term: Any
    instant: Instant = "stage"
    facets: Indices | None = None
    strong: Iterable[StrongForm] | None = None
    is_bounded: bool = False


type Entries = Iterator[Entry]
