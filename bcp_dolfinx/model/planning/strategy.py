"""Everything about a run that does not change its answer."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Strategy:
    space_ranks: int
    time_groups: int
    method: str
    direct: bool
    """Whether scalar systems are solved by factors rather than by multigrid."""
    projection: str
    segment: int
    """Steps between checkpoints of the state."""
    tuned: bool = True
    """Whether our own factors may stand in for PETSc's."""
    store_data: bool = True
    vectors_in_memory: int | None = None
    """How many control-sized vectors stay off the disk; None for all."""
    pairs: int = 10
    """Of L-BFGS."""
    factors: int = 0
    """Of the preconditioner, over the whole time span; zero for none."""
    has_bands: bool = False
    """Whether the preconditioner has further factors for controls that alternate in time."""
    notes: tuple[str, ...] = ()
