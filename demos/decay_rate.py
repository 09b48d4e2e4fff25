"""How fast the best stirring mixes stripes with no diffusion, against the enstrophy that it has.

The mix-norm is the square of the H⁻¹ norm. The rate is that at which the norm itself falls, on
average over the run. With no diffusion, twice the strain for a time is the same strain for twice
that time. So a rate in proportion to the strain means an exponential decay.
"""

import argparse
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from mpi4py import MPI

import bcp_dolfinx as bcp

UNSTIRRED = 1 / (8 * math.pi**2)


def study(
    problem: bcp.Problem, strains: Sequence[float], folder: Path
) -> Iterator[tuple[float, float, bcp.Result]]:
    """Each rms gradient with its rate of decay. Each search starts from the last one's flow."""
    start: dict[str, object] = {}
    for strain in strains:
        output = folder / f"{strain:g}"
        keys = {"parameters.strain": strain} | start
        result = bcp.solve(problem.replace(keys), output=output, overwrite=True)
        start = {"control.initial": {"result": output}}
        yield strain, math.log(UNSTIRRED / result.cost) / (2 * problem.time.end), result


def say(*cells: object) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("strains", type=float, nargs="*", default=[1, 2, 3, 4])
    parser.add_argument("-o", "--output", type=Path, default=Path("results/decay_rate"))
    arguments = parser.parse_args()
    problem = bcp.load_problem(Path(__file__).with_name("stripes.toml"))
    say("rms gradient", "mix-norm", "rate", "rate / rms gradient", "variance - 1/2", "check")
    for strain, rate, result in study(problem, arguments.strains, arguments.output):
        drift, check = result.summary["quantities"]["variance"] - 0.5, result.summary["check"]
        figures = f"{result.cost:.3e}", f"{rate:.3f}", f"{rate / strain:.3f}", f"{drift:.0e}"
        say(f"{strain:g}", *figures, ", ".join(check["doubts"]) or check["verdict"])


if __name__ == "__main__":
    main()
