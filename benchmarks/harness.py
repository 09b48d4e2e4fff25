"""Each measurement gets fresh processes, so that none inherits another's memory or caches."""

import importlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]


def launch(
    words: Sequence[object], ranks: int = 1, allowed: Sequence[int] = (0,), root: Path = ROOT
) -> str:
    """Python, with the package and the benchmarks that are in the folder `root`."""
    command = [sys.executable, *map(str, words)]
    if ranks > 1:
        mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
        command = [mpirun, "-n", str(ranks), *command]
    paths = os.pathsep.join(filter(None, [str(root), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONPATH": paths}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package is compiled
    child = subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True)
    if child.returncode not in allowed:
        raise RuntimeError(f"{' '.join(command)} failed:\n{child.stdout}{child.stderr}")
    return child.stdout


def measure(function: str, *arguments: object, ranks: int = 1, root: Path = ROOT) -> Any:
    """Call `module.function` of this package in a child, and return what rank 0 got."""
    output = launch(["-m", "benchmarks.harness", function, json.dumps(arguments)], ranks, root=root)
    return json.loads(output.splitlines()[-1])


def command_line(*words: object, ranks: int = 1, root: Path = ROOT) -> dict[str, Any]:
    """The summary of a run of the product itself."""
    with tempfile.TemporaryDirectory() as folder:
        launch(["-m", "bcp_dolfinx.run", *words, "-o", folder, "--quiet"], ranks, (0, 3), root)
        return json.loads(Path(folder, "summary.json").read_text())


def settings(overrides: dict[str, object]) -> list[str]:
    return [word for key, value in overrides.items() for word in ("--set", f"{key}={value}")]


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The least wall time of several calls, each timed on the slowest rank."""
    from mpi4py import MPI

    times = []
    for _ in range(repeats):
        MPI.COMM_WORLD.Barrier()
        start = time.perf_counter()
        work()
        times.append(MPI.COMM_WORLD.allreduce(time.perf_counter() - start, MPI.MAX))
    return min(times)


def check_agreement(what: str, values: Sequence[float], tolerance: float) -> None:
    if max(values) - min(values) > tolerance * abs(values[0]):
        raise RuntimeError(f"the {what} disagree: {values}")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    def show(row: Sequence[object]) -> None:
        cells = (f"{cell:.3g}" if isinstance(cell, float) and cell < 999 else cell for cell in row)
        text = (f"{cell:.0f}" if isinstance(cell, float) else str(cell) for cell in cells)
        print(f"| {' | '.join(text)} |", flush=True)

    print()
    for row in (header, ["---"] * len(header)):
        show(row)
    for row in rows:
        show(row)


if __name__ == "__main__":
    module, _, name = sys.argv[1].partition(".")
    target = getattr(importlib.import_module(f"benchmarks.{module}"), name)
    result = target(*json.loads(sys.argv[2]))
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result))
