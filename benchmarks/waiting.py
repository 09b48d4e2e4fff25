"""What `ReducedCost` adds to the solver's own cost and gradient."""

from benchmarks.harness import measure, table


def main() -> None:
    runs = ((level, measure("ours.reduced_cost", level)) for level in (5, 6, 7))
    table(
        ["level", "the solver's, ms", "`ReducedCost`, ratio", "if it must project first"],
        ([level, 1e3 * own, *(t / own for t in outer)] for level, (own, *outer) in runs),
    )
