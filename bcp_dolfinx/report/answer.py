"""The first screen: what the control achieves, what it spends, and whether to believe it."""

from collections.abc import Mapping, Sequence
from typing import Any

from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report.goals import EFFORTS, INITIAL, Measure, goals
from bcp_dolfinx.report.markup import Html, join, tag
from bcp_dolfinx.report.numbers import among, listed, number, percent
from bcp_dolfinx.report.requirements import requirements
from bcp_dolfinx.report.variables import describe_variable, estimate

_STATUSES = {
    "converged": ("good", "The optimiser met its tolerance."),
    "simulated": ("plain", "The control was given; nothing was optimised."),
    "iteration-limit": ("short", "Stopped at the iteration limit, short of the tolerance."),
    "infeasible": ("bad", "The requirements cannot be met. This is the nearest miss."),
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
    "geometry": "straight facets stand for a curve",
    "optimum": "the cost was still falling",
    "stability": "a small disturbance would leave this steady state",
}
FINISHED = ("converged", "simulated")
_WHEN = {"end": " at the end", "average": " on average", "always": " at every step"}
_AT_LIMIT = 0.995


def render_answer(run: SavedRun, notices: Sequence[str]) -> Html:
    summary, measures = run.summary, goals(run)
    if "requirements" in summary:  # a baseline that does better has broken them, and is no rival
        measures = [one._replace(without=None) if one.is_worse else one for one in measures]
    cards = [_goal(measure, summary, measure is measures[0]) for measure in measures]
    return join(
        _lead(run, measures),
        tag(
            "div.cards", *cards, _requirements(run), _variables(run), _effort(run), _check(summary)
        ),
        *(tag("p.warning", text) for text in (*summary.get("warnings", []), *notices)),
    )


def status_badge(status: str) -> Html:
    return tag(f"span.status.{_STATUSES.get(status, ('bad',))[0]}", status)


def verdict_badge(check: Mapping[str, Any]) -> Html:
    verdict = check.get("verdict", "not-run")
    badge = tag(f"span.status.{_VERDICTS.get(verdict, ('plain',))[0]}", verdict)
    return join(badge, " ", ", ".join(check.get("doubts", [])))


def _lead(run: SavedRun, measures: Sequence[Measure]) -> Html:
    summary, bounds = run.summary, requirements(run.summary)
    status, missed = summary["status"], [one for one in bounds if not one.is_met]
    if status == "unstable":
        return tag("p.lead.bad", "The run is unstable. Do not trust its figures or its fields.")
    misses = listed([f"“{one.name}” at {one.written} instead of {one.demand}" for one in missed])
    if status == "infeasible":
        return tag("p.lead.bad", f"The requirements cannot be met. The nearest miss has {misses}.")
    subject, clauses = "The control", [_achievement(measure) for measure in measures]
    if summary["method"] == "none":
        subject = "The simulation"
    elif "fit" in summary:
        fitted = summary["fit"]["standard_errors"]
        estimates = [f"{name} = {estimate(summary, name)}" for name in fitted]
        subject, clauses = "The fit", [f"gives {listed(estimates)}"] if len(fitted) < 5 else clauses
    elif not run.catalogue.has_control:
        names = [f"“{name}”" for name in run.catalogue.variables]
        subject = f"The choice of {listed(names) if len(names) < 4 else 'the variables'}"
    if bounds and not missed:
        kept = listed([f"“{one.name}” {one.demand}" for one in bounds])
        clause = f"keeps {kept}" if len(bounds) < 3 else f"meets all {len(bounds)} requirements"
        clauses.append(clause + ("" if measures else _outlay(run)))
    elif missed:
        clauses.append(f"misses its requirements, with {misses}")
    caveats = ["the optimiser stopped early"] * (status not in FINISHED)
    caveats += ["the check has doubts"] * bool(summary.get("check", {}).get("doubts"))
    but = f", but {' and '.join(caveats)}" if caveats else ""
    return tag("p.lead", f"{subject} {', and '.join(clauses)}{but}.")


def _achievement(measure: Measure) -> str:
    value, without = measure.written(measure.value), measure.written(measure.without)
    if measure.direction:
        verb = "raises" if measure.direction > 0 else "lowers"
        return f"{verb} {_named(measure)} from {without} to {value}"
    return f"{'leaves' if measure.pair else 'ends with'} {_named(measure)} at {value}"


def _outlay(run: SavedRun) -> str:
    """What it takes to meet the requirements, where that is the whole question."""
    cost = run.summary["cost"]
    if not cost["total"]:
        return ""
    for part, effort in (("smoothness", "rms_gradient"), ("control", "rms_speed")):
        if cost.get(part) == cost["total"] and run.catalogue.kind in ("field", "uniform"):
            return f", with an {EFFORTS[effort]} of {number(run.summary['effort'][effort], 3)}"
    return f", at a cost of {number(cost['total'])}"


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
            _row("with the control" if measure.baseline != INITIAL else "as found", value, after),
        ]
    errors = summary.get("errors", {})
    if is_first:
        if (gap := errors.get("target_relative_to_variation")) is not None:
            lines.append(_row("distance from the target", f"{percent(gap)} of its variation"))
        elif (gap := errors.get("target_relative")) is not None:
            lines.append(_row("distance from the target", f"{percent(gap)} of its size"))
    return tag("div.card", tag("h2", "Goal" if aim else "Result"), *lines)


def _requirements(run: SavedRun) -> Html | None:
    bounds, lines = requirements(run.summary), []
    whens = {entry["name"]: entry.get("when") for entry in run.problem.get("quantity", [])}
    for one in bounds:
        badge = tag(f"span.status.{'good' if one.is_met else 'bad'}", one.verdict)
        lines.append(tag("div.row", tag("span", badge, f" {one.name}"), tag("strong", one.written)))
        when = "" if run.catalogue.is_steady else _WHEN[whens.get(one.name) or "end"]
        where = ", in every scenario" * ("scenarios" in run.summary)
        lines.append(tag("small", f"It must be {one.demand}{when}{where}. {one.remark}"))
    return tag("div.card", tag("h2", "Requirements"), *lines) if bounds else None


def _variables(run: SavedRun) -> Html | None:
    lines = [_row(name, describe_variable(run, name)) for name in run.catalogue.variables]
    if fit := run.summary.get("fit"):
        count = f"{fit['observations']:,} observations"
        lines.append(tag("small", f"± is one standard error, from the residuals of {count}."))
    if spent := run.summary["cost"].get("variables"):
        lines.append(_row("their part of the cost", number(spent)))
    return tag("div.card", tag("h2", "Fit" if fit else "Variables"), *lines) if lines else None


def _effort(run: SavedRun) -> Html | None:
    if not run.catalogue.has_control:
        return None
    bounds, lines = run.summary.get("requirements", {}), []
    limits = {
        name: one for name, one in run.summary.get("limits", {}).items() if name not in bounds
    }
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
