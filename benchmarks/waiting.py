"""What goes on round the solver: `ReducedCost`, start-up and the report."""

from benchmarks.harness import ROOT, command_line, measure, table
from benchmarks.released import checkout


def main() -> None:
    runs = ((level, measure("ours.reduced_cost", level)) for level in (5, 6, 7))
    table(
        ["level", "the solver's, ms", "`ReducedCost`, ratio", "if it must project first"],
        ([level, 1e3 * own, *(t / own for t in outer)] for level, (own, *outer) in runs),
    )
    with checkout() as released:
        roots = ROOT, released
        for root in roots:
            command_line("--level", 3, "--set", "solver.max_iterations=1", root=root)  # for caches
        rounds = [[command_line(root=root)["seconds"] for root in roots] for _ in range(5)]
    parts = {"set-up": "setup", "optimise": "optimise", "output": "output", "report": "pictures"}
    now, then = (
        {key: min(run[key] for run in runs) for key in parts.values()}
        for runs in zip(*rounds, strict=True)
    )
    table(
        ["the bare command", "now, s", "the release, s", "ratio"],
        ([label, now[key], then[key], now[key] / then[key]] for label, key in parts.items()),
    )
