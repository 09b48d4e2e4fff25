"""What the summaries of the scenarios add to that of their run."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from bcp_dolfinx.problem import Problem

type Summary = dict[str, Any]

_LABEL = re.compile(r" \((Every scenario|Scenarios?: .*)\.\)$")
_OF_THE_SEARCH = ("flow", "optimum")  # doubts about the control, which no scenario can repeat


def with_scenarios(summary: Summary, problem: Problem, cases: Sequence[Summary]) -> Summary:
    """`cases` are in the problem's order. What an earlier call added is replaced."""
    entries = {
        scenario.name: {
            "cost": case["cost"]["total"],
            "quantities": case["quantities"],
            "weight": scenario.weight,
            **{key: case[key] for key in ("limits", "at_rest", "check") if key in case},
        }
        for scenario, case in zip(problem.scenario, cases, strict=True)
    }
    joint = {
        "scenarios": entries,
        "quantities": _quantities(problem, list(entries.values())),
        "check": _check(summary["check"], problem, [case["check"] for case in cases]),
        "max_state_iterations": max(case["max_state_iterations"] for case in cases),
    }
    if "at_rest" in summary:
        at_rest = _quantities(problem, [case["at_rest"] for case in cases])
        joint["at_rest"] = summary["at_rest"] | {"quantities": at_rest}
    for key in ("warnings", "notes"):
        joint[key] = _texts(summary[key], dict(zip(entries, (c[key] for c in cases), strict=True)))
    return summary | joint


def _shares(problem: Problem, costs: Sequence[float | None]) -> list[float]:
    """Of each scenario in the cost. None is the cost of one that blew up."""
    if problem.cost.over == "mean":
        weights = [scenario.weight for scenario in problem.scenario]
        return [weight / sum(weights) for weight in weights]
    known = [math.inf if cost is None else cost for cost in costs]
    return [float(index == known.index(max(known))) for index in range(len(costs))]


def _combined(shares: Sequence[float], values: Sequence[Any]) -> float | None:
    return None if None in values else math.sumprod(shares, values)


def _quantities(problem: Problem, cases: Sequence[Summary]) -> dict[str, float | None]:
    shares = _shares(problem, [case["cost"] for case in cases])
    return {
        name: _combined(shares, [case["quantities"][name] for case in cases])
        for name in cases[0]["quantities"]
    }


def _check(own: Summary, problem: Problem, checks: Sequence[Summary]) -> Summary:
    """It passes only if every scenario does, and its changes are the largest."""
    doubts = [kind for check in checks for kind in check["doubts"]]
    doubts += [kind for kind in own["doubts"] if kind in _OF_THE_SEARCH]
    cure = {key: value for key, value in own["cure"].items() if key == "solver.tolerance"}
    for key, value in (setting for check in checks for setting in check["cure"].items()):
        cure[key] = max(value, cure.get(key, value))
    changes: dict[str, float] = {}
    for name, change in (item for check in checks for item in (check["changes"] or {}).items()):
        changes[name] = max(change or 0.0, changes.get(name, 0.0))
    is_replayed = all(check["verdict"] == "passed" for check in checks)
    costs = [check["finer_cost"] for check in checks]
    joint = max(checks, key=lambda check: check["change"] or 0) | {
        "verdict": "doubtful" if doubts else "passed" if is_replayed else "not-run",
        "finer_cost": _combined(_shares(problem, costs), costs),
        "doubts": list(dict.fromkeys(doubts)),
        "changes": changes or None,
        "cure": cure,
        "messages": [],  # those of the scenarios are told by their labels
    }
    for key in ("change", "space_change", "time_change"):
        known = [check[key] for check in checks if check[key] is not None]
        joint[key] = None if joint["finer_cost"] is None else max(known, default=None)
    return joint


def _texts(own: Sequence[str], by_scenario: Mapping[str, Sequence[str]]) -> list[str]:
    """The run's own, then each of the scenarios' once, with the names of those that have it."""
    texts = [text for text in own if not _LABEL.search(text)]
    holders: dict[str, list[str]] = {}
    for name, found in by_scenario.items():
        for text in dict.fromkeys(found):
            if text not in texts:
                holders.setdefault(text, []).append(name)
    for text, names in holders.items():
        label = f"Scenario{'s' * (len(names) > 1)}: {', '.join(names)}"
        texts.append(f"{text} ({'Every scenario' if len(names) == len(by_scenario) else label}.)")
    return texts
