"""The problems that the first release could solve, against that release. Needs git's history."""

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.harness import ROOT, check_agreement, measure, table
from benchmarks.problems import ROTATION

RELEASE = "b49837f"
ROUNDS = 4
SWEEPS = {
    "tank, slip walls": ("tank", [], {}),
    "Example 2, level 6": ("example2", [6], {"control.initial": ROTATION}),
}


@contextmanager
def checkout() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, stdout=subprocess.PIPE)
        archive.check_returncode()
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


def main() -> None:
    best: dict[tuple[str, str], list[float]] = {}
    with checkout() as released:
        for _ in range(ROUNDS):  # in turns, since a machine's speed drifts
            pair = [_times(root) for root in (ROOT, released)]
            check_agreement("costs", [cost for cost, _ in pair], 1e-8)
            for key in pair[0][1]:
                new = [times[key] for _, times in pair]
                best[key] = list(map(min, new, best.get(key, new)))
    rows = ([*key, 1e3 * now, 1e3 * then, now / then] for key, (now, then) in best.items())
    table(["problem", "work", "now, ms", "first release, ms", "ratio"], rows)


def _times(root: Path) -> tuple[float, dict[tuple[str, str], float]]:
    """Both versions of the benchmarks have these functions."""
    times = {}
    for level in (5, 6):
        run = measure("ours.parts", level, None, 15, root=root)
        for work in ("sweep", "gradient", "iteration"):
            times[f"Example 2, level {level}", work] = run[work]
    short = measure("ours.solved_warm", "example2", [6], {"solver.max_iterations": 2}, root=root)
    times["Example 2, level 6", "set-up, after imports"] = short["seconds"]["setup"]
    for label, case in SWEEPS.items():
        steps = measure("ours.sweeps", *case, root=root)
        for scheme in ("semi-implicit", "crank-nicolson"):
            times[label, f"100 {scheme} steps"] = 100 * steps[scheme]
    return run["costs"][0], times
