"""What a run was asked for, and what it reached with and without its control."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report.numbers import ROUNDING, among, number, percent

EFFORTS = {"rms_speed": "rms speed", "rms_gradient": "rms gradient", "top_speed": "top speed"}
INITIAL = "the initial values"
_NO_AIM = ("total", "control", "smoothness", "steadiness", "variables")
_OVER = {"mean": ", as the scenarios' mean", "worst": ", in the worst scenario"}
_PREPOSITIONS = {"flux": "through", "flow-rate": "through", "force": "on"}


class Measure(NamedTuple):
    """A figure of the result. `without` is its value in the case that `baseline` names."""

    name: str
    meaning: str
    value: float | None
    without: float | None = None
    goal: str = ""
    has_offset: bool = False  # as a temperature has, so that ratios say nothing
    is_average: bool = False
    baseline: str = "no control"

    @property
    def pair(self) -> tuple[float, float] | None:
        """The value without and with the control, if both are known."""
        return None if self.value is None or self.without is None else (self.without, self.value)

    @property
    def ratio(self) -> float | None:
        if not self.pair or self.has_offset or self.pair[0] * self.pair[1] <= 0:
            return None
        return self.pair[1] / self.pair[0]

    @property
    def direction(self) -> int:
        """1 if the control raised it, -1 if it lowered it, and otherwise 0."""
        before, after = self.pair or (0, 0)
        return (1 if after > before else -1) * (abs(after - before) > ROUNDING * abs(before))

    @property
    def is_worse(self) -> bool:
        return self.direction == {"minimise": 1, "maximise": -1}.get(self.goal)

    def written(self, value: float | None) -> str:
        """With the digits that tell the two values apart."""
        if value is None or not self.pair or (self.ratio and not 0.5 < self.ratio < 2):
            return number(value)
        return among(value, *self.pair, 4)

    def change(self) -> str:
        if not self.pair or not self.direction:
            return "unchanged" if self.pair else ""
        word, ratio = "higher" if self.direction > 0 else "lower", self.ratio
        if ratio is None or self.pair[0] < 0:
            return f"{number(abs(self.pair[1] - self.pair[0]), 3)} {word}"
        if 0.1 < ratio < 2:
            return f"{percent(abs(ratio - 1))} {word}"
        return f"{number(max(ratio, 1 / ratio), 3)} times {word}"


def baseline(run: SavedRun) -> str:
    """The case that the summary's `at_rest` describes."""
    return "no control" if run.catalogue.has_control else INITIAL


def quantities(run: SavedRun) -> list[Measure]:
    entries = {entry.get("name"): entry for entry in run.problem.get("quantity", [])}
    at_rest, measures = run.summary.get("at_rest", {}).get("quantities", {}), []
    for name, value in run.summary.get("quantities", {}).items():
        entry = entries.get(name, {})
        when = entry.get("when", "end")
        meaning = _meaning(entry)
        if not run.catalogue.is_steady:
            meaning += ", averaged over time" if when == "average" else ", at the end"
        if "scenarios" in run.summary:
            meaning += _OVER[run.problem["cost"].get("over", "mean")]
        traits = entry.get("goal", ""), entry.get("of") in ("mean", "peak"), when == "average"
        measures.append(Measure(name, meaning, value, at_rest.get(name), *traits, baseline(run)))
    return measures


def goals(run: SavedRun) -> list[Measure]:
    """The quantities with a goal, or else the cost.

    A simulation may have neither, and nor has a run that only pays for meeting its requirements.
    """
    summary, measures = run.summary, quantities(run)
    if chosen := [measure for measure in measures if measure.goal]:
        return chosen
    total = summary["cost"]["total"]
    cost = Measure("the cost", "the sum of its weighted terms", total, goal="minimise")
    has_aim = any(value != 0 for name, value in summary["cost"].items() if name not in _NO_AIM)
    if "requirements" in summary and not has_aim:
        return []
    if summary["method"] == "none":
        variances = [
            Measure(
                "the final variance" + f" of {name}" * ("species" in summary),
                "",
                figures["final"]["variance"],
            )
            for name, figures in run.states.items()
        ]
        return measures[:1] or ([cost] if has_aim else variances[:1])
    if "at_rest" in summary:
        return [cost._replace(without=summary["at_rest"]["cost"], baseline=baseline(run))]
    return [cost._replace(without=summary["initial_cost"], baseline="the first guess")]


def _meaning(entry: Mapping[str, Any]) -> str:
    kind, where = entry.get("of", "value"), entry.get("where") or "the domain"
    what = f"{kind} of {entry['field']}" if isinstance(entry.get("field"), str) else kind
    if "at" in entry:
        return f"{what} at ({', '.join(map(str, entry['at']))})"
    place = " and ".join(map(str, where)) if isinstance(where, list) else where
    within = f" where {entry['within']}" if "within" in entry else ""
    return f"{what} {_PREPOSITIONS.get(kind, 'over')} {place}{within}"
