"""The command line's options."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from bcp_dolfinx.cli.petsc_options import SOLVER_PREFIXES, split
from bcp_dolfinx.cli.templates import template_names
from bcp_dolfinx.errors import InputError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See --help.")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bcp-dolfinx",
        description="Find the incompressible flow that best carries a quantity to a target.",
        epilog="PETSc options pass through, with a prefix for each solver: "
        f"{', '.join(f'-{prefix}' for prefix in SOLVER_PREFIXES)}. Exit status: 0 converged or "
        "simulated, 2 bad input, 3 stopped short with the best iterate saved, 1 other failure.",
        add_help=False,
        allow_abbrev=False,
    )
    option = parser.add_argument
    option(
        "problem", nargs="?", metavar="PROBLEM", help="TOML file, example1 or example2 (default)"
    )
    option("-o", "--output", type=Path, metavar="DIR", help="result folder (a new one in results/)")
    option("--set", action="append", default=[], metavar="KEY=VALUE", help="override a key")
    option("--sweep", action="append", metavar="KEY=A,B,C", help="one result for each value")
    option("--level", type=int, metavar="L", help="examples only: h = 2^-L and dt = h/2")
    option("--time-groups", type=int, metavar="K", help="groups of ranks across time")
    option("--time-limit", metavar="SECONDS", help="save and stop within this wall time")

    task = parser.add_mutually_exclusive_group().add_argument
    task("--simulate", action="store_true", help="solve the state under control.initial")
    task("--check-gradient", action="store_true", help="run a Taylor test of this problem")
    task("--check", type=Path, metavar="DIR", help="replay a result folder on a finer grid")
    task("--report", type=Path, metavar="DIR", help="draw the report of a result folder again")
    task("--new", metavar="NAME", help=f"print a problem file: {', '.join(template_names())}")
    option("--dry-run", action="store_true", help="validate, and print sizes, layout and memory")

    used = parser.add_mutually_exclusive_group().add_argument
    used("--resume", action="store_true", help="continue the run in the result folder")
    used("--overwrite", action="store_true", help="replace the run in the result folder")
    option("--animate", action="store_true", help="add an animation to the report")
    option("--no-plots", action="store_true", help="draw no report or pictures")
    option("--quiet", action="store_true", help="print only warnings and errors")
    option("--version", action="store_true", help="print the version")
    option("-h", "--help", action="store_true", help="print this help")
    return parser


def parse(words: Sequence[str]) -> argparse.Namespace:
    """The options, with those for PETSc as the dict `petsc`."""
    ours, petsc = split(words)
    arguments = build_parser().parse_args(ours)
    arguments.petsc = petsc
    simulates_once = arguments.simulate and not arguments.sweep
    if arguments.resume and (arguments.output is None or simulates_once):
        raise InputError("--resume needs the result folder, -o DIR, and cannot go with --simulate")
    if arguments.sweep and (arguments.report or arguments.check_gradient or arguments.sweep[1:]):
        raise InputError("--sweep takes one key, and cannot go with --report or --check-gradient")
    if arguments.report and (arguments.problem or arguments.output or arguments.dry_run):
        raise InputError("--report DIR cannot go with a problem, -o or --dry-run")
    others = (
        arguments.problem,
        arguments.output,
        arguments.dry_run,
        arguments.sweep,
        arguments.level,
    )
    if arguments.check and any(others):
        raise InputError("--check DIR cannot go with a problem, -o, --dry-run, --sweep or --level")
    if arguments.new is not None and (arguments.problem or arguments.output or arguments.set):
        raise InputError(
            "--new only prints a file, so it cannot go with a problem, -o or --set. "
            f"Save it with: bcp-dolfinx --new {arguments.new} > problem.toml"
        )
    return arguments
