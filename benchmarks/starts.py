"""Eight starts of a mixing problem, on one rank and on two."""

from benchmarks.harness import check_agreement, measure, table

KEYS = {"solver.starts": 8, "solver.max_iterations": 50}
ROUNDS = 3


def main() -> None:
    rounds = [  # in turns, since a machine's speed drifts
        [measure("ours.timed", "mixing", [], KEYS, 1, ranks=ranks) for ranks in (1, 2)]
        for _ in range(ROUNDS)
    ]
    for costs in zip(*(run["starts"] for run in rounds[0]), strict=True):
        check_agreement("costs of a start", costs, 1e-9)
    best = [min(runs, key=lambda run: run["whole"]) for runs in zip(*rounds, strict=True)]
    table(
        ["ranks", "best J", "eight starts, s", "speed-up"],
        (
            [ranks, f"{run['cost']['total']:.8e}", run["whole"], best[0]["whole"] / run["whole"]]
            for ranks, run in enumerate(best, 1)
        ),
    )
