"""Imports point one way, as docs/architecture.md lists the layers."""

import ast
import re
from pathlib import Path

import bcp_dolfinx

PACKAGE = Path(bcp_dolfinx.__file__).parent
GUIDE = Path(__file__).parents[2] / "docs" / "architecture.md"
BOTTOM = ["arrays", "errors", "_version"]


def documented_order():
    table = GUIDE.read_text("utf-8").split("| place |")[1].split("\n\n")[0]
    cells = [line.split("|")[1] for line in table.splitlines()[2:]]
    return re.findall(r"`(\w+)", "".join(cells)) + BOTTOM


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_down():
    order, upward = documented_order(), []
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer = order.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        for module in imported_modules(path):
            if module.startswith("bcp_dolfinx.") and order.index(module.split(".")[1]) < layer:
                upward.append(f"{path.relative_to(PACKAGE)} imports {module}")
    assert upward == []


def test_the_optimisers_know_nothing_of_the_rest():
    allowed = ("bcp_dolfinx.optimize.methods", "bcp_dolfinx.arrays")
    for path in (PACKAGE / "optimize" / "methods").glob("*.py"):
        for module in imported_modules(path):
            assert module.startswith(allowed) or not re.match("bcp_|dolfinx|petsc|mpi", module)
