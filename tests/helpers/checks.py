"""Reading the verdict of a run's check."""

import re

from support import TESTS

from bcp_dolfinx import Problem, load_problem

ANSWERS = TESTS / "problems" / "answers"


def answer(name, overrides=None):
    return load_problem(ANSWERS / f"{name}.toml", overrides)


def stirred_box(overrides=None):
    """A resolved puff in a closed vortex, which passes."""
    problem = Problem(
        mesh={"rectangle": [[0, 0], [1, 1]], "cells": [6, 6]},
        time={"end": 1, "steps": 8, "scheme": "crank-nicolson"},
        equation={"diffusion": 0.05, "initial": "cos(pi*x)"},
        boundary=[{"flux": 0}],
        control={"walls": "slip", "initial": ["t*sin(pi*x)*cos(pi*y)", "-t*cos(pi*x)*sin(pi*y)"]},
        cost={"terminal_weight": 1},
    )
    return problem.replace(overrides or {})


def doubts(result):
    return result.summary["check"]["doubts"]


def warning(result, kind):
    return next(text for text in result.summary["warnings"] if text.startswith(f"Doubt ({kind})"))


def cured(problem, result):
    assert result.summary["check"]["cure"]
    return problem.replace(result.summary["check"]["cure"])


def number_after(words, text):
    return float(re.search(re.escape(words) + r" (-?\d+\.?\d*(e[-+]?\d+)?)", text)[1])
