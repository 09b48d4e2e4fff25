"""The problems that the benchmarks solve."""

from collections.abc import Callable

from bcp_dolfinx import Problem, load_problem
from benchmarks import boxes
from benchmarks.harness import ROOT

SQUARE = [[0, 0], [1, 1]]
# Linear and free of divergence, so that every solver can start from its interpolant.
ROTATION = ["-(y-0.5)*(1+t)", "(x-0.5)*(1+t)"]


def example2(level: int, weight: float = 1e6) -> Problem:
    overrides = {"solver.tolerance": 5e-8, "cost.tracking_weight": weight}
    return load_problem("example2", overrides, level=level)


def rotating_gaussian() -> Problem:
    return Problem(
        mesh={"rectangle": [[-0.5, -0.5], [0.5, 0.5]], "cells": [32, 32]},
        time={"end": "pi/2", "steps": 150},
        equation={"diffusion": 2e-3, "initial": "exp(-((x+0.2)^2 + (y-0.1)^2)/0.02)"},
        control={"initial": ["-4*y", "4*x"]},
        cost={"terminal_weight": 1},
    )


def tank() -> Problem:
    return Problem(
        mesh={"rectangle": SQUARE, "cells": [32, 32]},
        time={"end": 1, "steps": 128},
        equation={"diffusion": 5e-3, "initial": "tanh(20*(x-0.5))"},
        boundary=[{"flux": 0}],
        control={"walls": "slip", "initial": ["-sin(pi*x)*cos(pi*y)", "cos(pi*x)*sin(pi*y)"]},
        cost={"terminal_weight": 100, "terminal_norm": "mix"},
    )


def blob() -> Problem:
    """A Gaussian led along a half circle, with little diffusion."""
    spread = "(1 + 1.2*t)"
    path = "(x - 0.5 + 0.2*cos(pi*t))^2 + (y - 0.5 - 0.2*sin(pi*t))^2"
    return Problem(
        mesh={"rectangle": SQUARE, "cells": [16, 16]},
        time={"end": 1, "steps": 64},
        equation={"diffusion": 5e-3, "initial": "exp(-60*((x-0.3)^2 + (y-0.5)^2))"},
        cost={"tracking_weight": 1e4, "target": f"exp(-60*({path})/{spread})/{spread}"},
        solver={"tolerance": 1e-4},
    )


def cube(cells: int = 6, steps: int = 16) -> Problem:
    shape = "exp(-20*((x-0.4-{})^2 + (y-0.5)^2 + (z-0.5)^2)/(1+4*t))/(1+4*t)^1.5"
    return Problem(
        mesh={"box": [[0, 0, 0], [1, 1, 1]], "cells": [cells] * 3},
        time={"end": 0.5, "steps": steps},
        equation={"diffusion": 0.05, "initial": shape.format(0)},
        cost={"tracking_weight": 1e4, "target": shape.format("0.3*t")},
    )


def stirred(box: str, side: int, steps: int, degree: int) -> Problem:
    flow = [f"cos(pi*t)*({a}) + sin(pi*t)*({b})" for a, b in zip(*boxes.MODES[box], strict=True)]
    sides = {"mesh.periodic": ["x", "y"]} if box == "periodic" else {}
    return Problem(
        defaults="physical",
        mesh={"rectangle": SQUARE, "cells": [side // 2] * 2, "degree": degree},
        time={"end": boxes.END[box], "steps": steps},
        equation={"diffusion": boxes.DIFFUSION, "initial": boxes.INITIAL[box]},
        control={"initial": flow},
        cost={"terminal_weight": 1},
    ).replace(sides | {"equation.stabilisation": "off"})


def mixing(cells: int = 16, steps: int = 32) -> Problem:
    """Stripes in a periodic box, stirred with the same enstrophy at every instant."""
    return Problem(
        defaults="physical",
        mesh={"rectangle": SQUARE, "cells": [cells] * 2, "periodic": ["x", "y"]},
        time={"end": 1, "steps": steps},
        equation={"diffusion": 1e-3, "initial": "sin(2*pi*x)"},
        control={"intervals": 8},
        limits={"rms_gradient": "2*pi", "hold": "always"},
        quantity=[{"name": "mix", "of": "mix-norm", "goal": "minimise"}],
    )


def layer(cells: int, degree: int) -> Problem:
    """Wall-to-wall transport at Pe = 100. The cost is minus the Nusselt number."""
    return Problem(
        defaults="physical",
        mesh={"rectangle": SQUARE, "cells": [cells] * 2, "degree": degree},
        time={"steady": True},
        equation={"diffusion": 1, "stabilisation": "off"},
        boundary=[
            {"where": "bottom", "value": 1, "wall": "no-slip"},
            {"where": "top", "value": 0, "wall": "no-slip"},
        ],
        limits={"rms_gradient": 100},
        quantity=[{"name": "heat", "of": "flux", "where": "top", "goal": "maximise"}],
    )


def _file(name: str) -> Callable[[], Problem]:
    return lambda: load_problem(ROOT / "tests" / "problems" / name)


BY_NAME: dict[str, Callable[..., Problem]] = {
    "channel": _file("channel.toml"),
    "drift": _file("drift.toml"),
    "example1": lambda level=6: load_problem("example1", level=level),
    "example2": example2,
    "blob": blob,
    "cube": cube,
    "gaussian": rotating_gaussian,
    "tank": tank,
    "mixing": mixing,
    "layer": layer,
}


def build(name: str, arguments: list[object], overrides: dict[str, object]) -> Problem:
    """A problem of this module, or a problem file."""
    return (BY_NAME[name](*arguments) if name in BY_NAME else load_problem(name)).replace(overrides)
