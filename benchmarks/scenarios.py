"""The harbour's flood and ebb under one control, on one rank and on two."""

from benchmarks.harness import check_agreement, command_line, settings, table

TIDES = '[{name="flood", parameters={current=0.3}}, {name="ebb", parameters={current=-0.3}}]'
KEYS = {"scenario": TIDES, "cost.over": "mean", "solver.max_iterations": 40, "mesh.refine": 1}
KEYS |= {"solver.coarse_start": "off", "solver.check": "off"}
ROUNDS = 2


def main() -> None:
    words = "demos/tides.toml", "--no-plots", *settings(KEYS)
    rounds = [  # in turns, since a machine's speed drifts
        [command_line(*words, ranks=ranks) for ranks in (1, 2)] for _ in range(ROUNDS)
    ]
    check_agreement("costs", [run["cost"]["total"] for run in rounds[0]], 1e-6)
    best = [
        {part: min(run["seconds"][part] for run in runs) for part in ("optimise", "total")}
        for runs in zip(*rounds, strict=True)
    ]
    table(
        ["ranks", "J", "search, s", "speed-up", "whole run, s", "speed-up"],
        (
            [
                ranks,
                f"{run['cost']['total']:.8e}",
                *(x for part, time in seconds.items() for x in (time, best[0][part] / time)),
            ]
            for ranks, (run, seconds) in enumerate(zip(rounds[0], best, strict=True), 1)
        ),
    )
