"""Time and memory at ten times the usual count of species and of variables."""

import resource
import time

from benchmarks.coupled import _square
from benchmarks.harness import measure, table

COUNTS = {"species": (4, 40), "variables": (10, 100)}


def main() -> None:
    rows = ([kind, n, *measure("counts.run", kind, n)] for kind, ns in COUNTS.items() for n in ns)
    table(["of", "count", "set-up, CPU s", "cost and gradient, CPU s", "peak, MB"], rows)


def run(kind: str, count: int) -> list[float]:
    """A decay chain, or heaters in a row."""
    from bcp_dolfinx import ReducedCost

    if kind == "species":
        chain = [{"name": f"s{k}", "source": f"s{k - 1} - s{k}"} for k in range(1, count)]
        tables = {
            "equation": {"diffusion": 0.01},
            "species": [{"name": "s0", "initial": "x"}, *chain],
            "quantity": [
                {"name": "end", "of": "mean", "field": f"s{count - 1}", "goal": "maximise"}
            ],
        }
    else:
        heaters = (f"q{k}*exp(-50*(x - {k / count})^2)" for k in range(count))
        tables = {
            "equation": {"diffusion": 0.01, "source": " + ".join(heaters)},
            "variable": [{"name": f"q{k}", "initial": 1} for k in range(count)],
            "cost": {"tracking_weight": 1, "target": "x"},
        }
    start = time.process_time()
    with ReducedCost(_square(16, **tables)) as reduced:
        v, marks = reduced.initial(), [start, time.process_time()]
        for _ in range(2):
            v = v * 1.001
            reduced.derivative(v)
            marks.append(time.process_time())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [marks[1] - marks[0], marks[3] - marks[2], peak]
