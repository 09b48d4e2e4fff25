"""What a file of terms hands to the equation."""

from collections.abc import Iterator
from typing import NamedTuple

import ufl

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.engine.term import Term


class Entry(NamedTuple):
    """A part of the left-hand side."""

    role: str
    """What it stands for in the balance: "storage", "transport", "source" or "boundary"."""
    term: ufl.Form | Term
    explicit: bool = False
    """Whether the semi-implicit scheme takes it at the previous state."""
    facets: Indices | None = None
    """The rows of the boundary over which it integrates, if it stands for what leaves there."""


type Entries = Iterator[Entry]
