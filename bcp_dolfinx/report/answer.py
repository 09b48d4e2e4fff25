"""The first screen: what the control achieves, what it spends, and whether to believe it."""

from collections.abc import Mapping, Sequence
from typing import Any

from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report.goals import EFFORTS, Measure, goals
from bcp_dolfinx.report.markup import Html, join, tag
from bcp_dolfinx.report.numbers import among, number, percent

_STATUSES = {
    "converged": ("good", "The optimiser met its tolerance."),
    "simulated": ("plain", "The control was given; nothing was optimised."),
    "iteration-limit": ("short", "Stopped at the iteration limit, short of the tolerance."),
    "stalled": ("short", "No step lowers the cost any more, short of the tolerance."),
    "interrupted": ("short", "Stopped on request or at the time limit, short of the tolerance."),
    "unstable": ("bad", "The time scheme is unstable here."),
}
_VERDICTS = {"passed": ("good", "Passed"), "doubtful": ("short", "Doubtful")}
_DOUBTS = {
    "refinement": "the answer moves on a finer grid",
    "range": "the state leaves the range of its data",
    "ringing": "the state alternates from step to step",
    "leak": "the boundary leaks, or the balance does not close",
    "data": "the grid distorts the data",
    "flow": "the given flow had to be changed much",
    "mesh": "pieces touch without being joined",
}
FINISHED = ("converged", "simulated")
_AT_LIMIT = 0.995


def render_answer(run: SavedRun, notices: Sequence[str]) -> Html:
    summary, measures = run.summary, goals(run)
    cards = [_goal(measure, summary, measure is measures[0]) for measure in measures]
    return join(
        _lead(summary, measures),
        tag("div.cards", *cards, _effort(run), _check(summary)),
        *(tag("p.warning", text) for text in (*summary.get("warnings", []), *notices)),
    )


def status_badge(status: str) -> Html:
    return tag(f"span.status.{_STATUSES.get(status, ('bad',))[0]}", status)


def verdict_badge(check: Mapping[str, Any]) -> Html:
    verdict = check.get("verdict", "not-run")
    badge = tag(f"span.status.{_VERDICTS.get(verdict, ('plain',))[0]}", verdict)
    return join(badge, " ", ", ".join(check.get("doubts", [])))


def _lead(summary: Mapping[str, Any], measures: Sequence[Measure]) -> Html:
    if summary["status"] == "unstable":
        return tag("p.lead.bad", "The run is unstable. Do not trust its figures or its fields.")
    clauses = []
    for measure in measures:
        value, without = measure.written(measure.value), measure.written(measure.without)
        if measure.direction:
            verb = "raises" if measure.direction > 0 else "lowers"
            clauses.append(f"{verb} {_named(measure)} from {without} to {value}")
        else:
            clauses.append(
                f"{'leaves' if measure.pair else 'ends with'} {_named(measure)} at {value}"
            )
    subject = "The simulation" if summary["method"] == "none" else "The control"
    caveats = ["the optimiser stopped early"] * (summary["status"] not in FINISHED)
    caveats += ["the check has doubts"] * bool(summary.get("check", {}).get("doubts"))
    but = f", but {' and '.join(caveats)}" if caveats else ""
    return tag("p.lead", f"{subject} {', and '.join(clauses)}{but}.")


def _named(measure: Measure) -> str:
    return measure.name if measure.name.startswith("the ") else f"“{measure.name}”"


def _goal(measure: Measure, summary: Mapping[str, Any], is_first: bool) -> Html:
    aim = f"{measure.goal} " if measure.goal and summary["method"] != "none" else ""
    value = measure.written(measure.value)
    lines = [
        tag("p.big", value, " ", tag("small", measure.change())),
        tag("small", f"{aim}{_named(measure)}{': ' * bool(measure.meaning)}{measure.meaning}"),
    ]
    if measure.pair:
        size = max(map(abs, measure.pair)) if measure.ratio else 0
        before, after = (abs(end) / size if size else None for end in measure.pair)
        lines += [
            _row(f"with {measure.baseline}", measure.written(measure.without), before, "plain"),
            _row("with the control", value, after),
        ]
    errors = summary.get("errors", {})
    if is_first:
        if (gap := errors.get("target_relative_to_variation")) is not None:
            lines.append(_row("distance from the target", f"{percent(gap)} of its variation"))
        elif (gap := errors.get("target_relative")) is not None:
            lines.append(_row("distance from the target", f"{percent(gap)} of its size"))
    return tag("div.card", tag("h2", "Goal" if aim else "Result"), *lines)


def _effort(run: SavedRun) -> Html | None:
    limits, lines = run.summary.get("limits", {}), []
    for name, found in limits.items():
        value, limit, price = found["value"], found["limit"], found.get("price")
        used = (value or 0) / limit if limit else 1
        text = f"{number(value, 3)} of {number(limit, 3)} allowed"
        if used > 2 - _AT_LIMIT:
            remark = f"Over its limit by {percent(used - 1)}."
        elif used < _AT_LIMIT:
            remark = f"{percent(1 - used)} to spare."
        else:
            remark = "At its limit."
        if price and used >= _AT_LIMIT:
            remark += f" Price: {number(price, 3)} in cost per unit."
        tone = "bad" if used > 2 - _AT_LIMIT else ""
        lines.append(_row(EFFORTS.get(name, name), text, used, tone, remark))
    for name, value in run.summary.get("effort", {}).items():
        if name not in limits:
            lines.append(_row(EFFORTS.get(name, name), number(value, 3)))
    if spent := run.summary["cost"].get("control"):
        lines.append(_row("the control's part of the cost", number(spent)))
    if not lines:
        return None
    return tag("div.card", tag("h2", "Effort and limits" if limits else "Effort"), *lines)


def _check(summary: Mapping[str, Any]) -> Html:
    check, status = summary.get("check", {}), summary["status"]
    tone, verdict = _VERDICTS.get(check.get("verdict"), ("plain", "Not run"))
    lines = [tag(f"p.big.{tone}", verdict)]
    for doubt in check.get("doubts", []):
        lines.append(tag("p", tag("strong", doubt), f": {_DOUBTS.get(doubt, 'see below')}"))
    finer, cost = check.get("finer_cost"), summary["cost"]["total"]
    if finer is not None and cost is not None:
        here, there = (among(end, cost, finer) for end in (cost, finer))
        lines.append(tag("small", f"The cost is {here} here, and {there} on a finer grid."))
    else:
        lines.append(tag("small", "The result has not been tried on a finer grid."))
    outcome = tag("small.outcome", status_badge(status), " ", _STATUSES.get(status, ("", ""))[1])
    return tag("div.card", tag("h2", "Check"), *lines, outcome)


def _row(
    label: str, text: str, filled: float | None = None, tone: str = "", remark: str = ""
) -> Html:
    """A labelled figure, above a bar if `filled` gives the fraction to fill."""
    lines = [tag("div.row", tag("span", label), tag("strong", text))]
    if filled is not None:
        bar = tag("div", style=f"width: {100 * min(filled, 1):.1f}%")
        lines.append(tag(f"div.meter.{tone}", bar))
    return tag("div", *lines, remark and tag("small", remark))
