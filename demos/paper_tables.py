"""The three tables of Glowinski, Song, Yuan and Yue (arXiv:2101.02629), ours beside theirs.

    python demos/paper_tables.py                   the first rows of each table
    python demos/paper_tables.py --max-level 8     every row
    python demos/paper_tables.py 3 --set solver.method=cg

Table 1 refines the mesh of Example 1, Table 2 varies its weight, and Table 3 refines the mesh of
Example 2. The first two are reproduced. The third is not, and docs/demos.md shows why it cannot
be. Each row's summary is saved as it ends, and is reused by the next call.
"""

import argparse
import json
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import bcp_dolfinx as bcp


class Row(NamedTuple):
    """A published row, for h = 2^-level and the tracking weight 10^exponent."""

    level: int
    exponent: int
    iterations: int
    control: float
    state: float
    target_relative: float


class Table(NamedTuple):
    example: str
    settings: dict[str, object]
    rows: list[Row]


TABLES = {
    1: Table(
        "example1",
        {},
        [
            Row(5, 6, 117, 2.8820e-2, 1.1569e-2, 3.8433e-3),
            Row(6, 6, 48, 1.3912e-2, 2.5739e-3, 8.5623e-4),
            Row(7, 6, 48, 6.9095e-3, 4.8574e-4, 1.6516e-4),
            Row(8, 6, 31, 3.4845e-3, 6.6231e-5, 2.2196e-5),
        ],
    ),
    2: Table(
        "example1",
        {},
        [
            Row(6, 4, 46, 1.3872e-2, 2.5739e-3, 8.7666e-4),
            Row(6, 5, 48, 1.3908e-2, 2.5739e-3, 8.6596e-4),
            Row(6, 6, 48, 1.3912e-2, 2.5739e-3, 8.5623e-4),
            Row(6, 7, 48, 1.3912e-2, 2.5739e-3, 8.5612e-4),
            Row(6, 8, 48, 1.3912e-2, 2.5739e-3, 8.5610e-4),
        ],
    ),
    3: Table(
        "example2",
        {"solver.method": "auto", "solver.tolerance": 5e-8},  # cg needs thousands of sweeps
        [
            Row(6, 6, 443, 3.7450e-3, 9.7930e-5, 1.0906e-6),
            Row(7, 6, 410, 1.8990e-3, 1.7423e-5, 3.3863e-7),
            Row(8, 6, 405, 1.1223e-3, 4.4003e-6, 1.0378e-7),
        ],
    ),
}
ERRORS = {"control": "‖u − u*‖", "state": "‖y − y*‖", "target_relative": "‖y − y_d‖ / ‖y_d‖"}


def summary_of(table: Table, row: Row, changes: dict[str, str], folder: Path) -> dict[str, Any]:
    """Solve one row, unless `folder` already has it."""
    settings = {"cost.tracking_weight": 10**row.exponent} | table.settings | changes
    words = [table.example, f"level={row.level}", *(f"{k}={v}" for k, v in settings.items())]
    saved = folder / f"{','.join(words).replace('/', '_')}.json"
    if MPI.COMM_WORLD.bcast(saved.exists()):
        return dict(json.loads(saved.read_text()))
    first_and_last = {"output.every": 2 ** (row.level + 1)}
    problem = bcp.load_problem(table.example, first_and_last | settings, level=row.level)
    summary = bcp.solve(problem).summary
    if MPI.COMM_WORLD.rank == 0:
        folder.mkdir(parents=True, exist_ok=True)
        saved.write_text(json.dumps(summary, indent=2))
    return summary


def cells(row: Row, summary: dict[str, Any]) -> list[str]:
    ending = "" if summary["status"] == "converged" else f" ({summary['status']})"
    return [
        str(row.level),
        f"1e{row.exponent}",
        f"{summary['iterations']}{ending} / {row.iterations}",
        str(summary["sweeps"]),
        *(f"{summary['errors'][name]:.4e} / {getattr(row, name):.4e}" for name in ERRORS),
    ]


def show(*lines: str | list[str]) -> None:
    """Print text, and lists as rows of a Markdown table."""
    for line in lines if MPI.COMM_WORLD.rank == 0 else ():
        print(line if isinstance(line, str) else f"| {' | '.join(line)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("table", nargs="?", type=int, choices=TABLES, help="default: all three")
    parser.add_argument("--min-level", type=int, default=5)
    parser.add_argument("--max-level", type=int, default=6)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("-o", "--output", type=Path, default=Path("results/paper_tables"))
    arguments = parser.parse_args()
    changes = dict(setting.partition("=")[::2] for setting in arguments.set)

    header = ["level", "α1", "iterations", "sweeps", *ERRORS.values()]
    for number in [arguments.table] if arguments.table else TABLES:
        table = TABLES[number]
        show(f"Table {number}, ours / published", "", header, ["---"] * len(header))
        for row in table.rows:
            if arguments.min_level <= row.level <= arguments.max_level:
                show(cells(row, summary_of(table, row, changes, arguments.output)))
        show("")


if __name__ == "__main__":
    main()
