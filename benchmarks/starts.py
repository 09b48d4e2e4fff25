"""Eight starts of a mixing problem, on one rank and on two."""

from benchmarks.harness import check_agreement, measure, table

KEYS = {"solver.starts": 8, "solver.max_iterations": 12}


def main() -> None:
    runs = [measure("ours.timed", "mixing", [], KEYS, 1, ranks=ranks) for ranks in (1, 2)]
    check_agreement("best costs", [run["cost"]["total"] for run in runs], 1e-9)
    table(
        ["ranks", "best J", "eight starts, s", "speed-up"],
        (
            [ranks, f"{run['cost']['total']:.8e}", run["whole"], runs[0]["whole"] / run["whole"]]
            for ranks, run in enumerate(runs, 1)
        ),
    )
