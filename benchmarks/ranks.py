"""One rank against two, eight ranks on two cores, and the share of start-up and output."""

from benchmarks.harness import check_agreement, command_line, measure, table


def main() -> None:
    two_ranks()
    default_problem()


def two_ranks() -> None:
    rows = []
    for level in (6, 7):
        runs = [
            measure("ours.parts", level, groups, 15, ranks=ranks)
            for ranks, groups in [(1, 1), (2, 2), (2, 1)]
        ]
        check_agreement("costs", [run["costs"][-1] for run in runs], 1e-8)
        for run in runs:
            parts = ("sweep", "projection", "iteration")
            figures = (x for part in parts for x in (1e3 * run[part], runs[0][part] / run[part]))
            rows.append([f"1/{2**level}", run["layout"], *figures])
    header = ["sweep, ms", "speed-up", "projections, ms", "speed-up", "iteration, ms", "speed-up"]
    table(["h", "space × time", *header], rows)


def default_problem() -> None:
    command_line("--no-plots", "--set", "solver.max_iterations=1")  # warms the caches
    rows = []
    for ranks in (1, 2, 8):
        seconds = command_line(ranks=ranks)["seconds"]
        times = [seconds[part] for part in ("setup", "optimise", "output")]
        share = f"{1 - seconds['optimise'] / seconds['total']:.0%}"
        rows.append([ranks, *times, share, seconds.get("pictures", "none")])
    table(["ranks", "set-up, s", "optimise, s", "output, s", "overhead", "report, s"], rows)
