"""This version beside the last release, through the public interface. Needs git's history."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.harness import ROOT, check_agreement, launch, table

RELEASE = "0928cf1"
ROUNDS = 3
CASES = ("Example 2", "the mixing demo", "steady transport", "Stokes", "Navier-Stokes")


@contextmanager
def checkout() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, stdout=subprocess.PIPE)
        archive.check_returncode()
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


def main() -> None:
    def row(case: str, released: Path) -> list[object]:
        rounds = [  # in turns, since a machine's speed drifts; the first fills the caches
            [json.loads(launch([__file__, case], root=root)) for root in (ROOT, released)]
            for _ in range(1 + ROUNDS)
        ]
        check_agreement("costs", [run[0] for run in rounds[0]], 1e-8)
        now, then = ([*map(min, *runs)] for runs in zip(*rounds[1:], strict=True))
        return [case, 1e3 * now[1], 1e3 * then[1], now[1] / then[1], now[2], then[2]]

    with checkout() as released:
        header = ["problem", "now, ms", "the release, ms", "ratio", "now, MB", "the release, MB"]
        table(header, (row(case, released) for case in CASES))


def _measure(case: str) -> list[float]:
    """The cost, the seconds for it and its gradient, and the peak memory, of either version."""
    import numpy as np

    from bcp_dolfinx import Problem, ReducedCost, load_problem
    from benchmarks import flows, problems

    belts = Problem(
        defaults="physical",
        mesh={"rectangle": problems.SQUARE, "cells": [32, 32]},
        time={"end": 1, "steps": 64},
        equation={"diffusion": 0.01, "initial": "x"},
        flow={"model": "stokes", "viscosity": 0.01},
        control={"walls": "no-slip", "initial": np.cos(np.arange(8)).tolist()},
        actuator=flows.BELTS,
        cost={"terminal_weight": 1, "terminal_target": 0.5},
    )
    rolls = ["9*sin(pi*x)*sin(2*pi*y)", "-9*cos(pi*x)*sin(pi*y)^2"]
    mixing = load_problem(ROOT / "demos" / "mixing.toml")
    given = {
        "Example 2": problems.example2(6).replace({"control.initial": problems.ROTATION}),
        "the mixing demo": mixing.replace({"control.initial": ["sin(2*pi*y)", "t*cos(2*pi*x)"]}),
        "steady transport": problems.layer(48, 2).replace({"control.initial": rolls}),
        "Stokes": belts,
        "Navier-Stokes": belts.replace({"flow.model": "navier-stokes"}),
    }
    with ReducedCost(given[case]) as reduced:
        v, times = reduced.initial(), []
        if v.shape == (64, 8):  # or one factor would serve every step
            v = v * np.cos(np.add.outer(np.arange(64) / 10, np.arange(8)))
        for _ in range(2 if "Navier" in case else 8):
            v *= 1 + 1e-9  # or the last evaluation would be reused
            start, cost = time.perf_counter(), reduced.value(v)
            reduced.gradient(v)
            times.append(time.perf_counter() - start)
    return [cost, min(times), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]


if __name__ == "__main__":
    sys.stdout.write(json.dumps(_measure(sys.argv[1])))
