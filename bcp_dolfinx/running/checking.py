"""The verdict of a run's check, and the replay that completes it once the result is safe."""

import gc
import logging
import shlex
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bcp_dolfinx.check.doubt import KINDS, STANDING, Doubt
from bcp_dolfinx.check.figures import COST
from bcp_dolfinx.check.finer import Finer, Outline, has_uneven_intervals, outline, plan_replay
from bcp_dolfinx.check.geometry import geometry_doubt, rounded_mesh
from bcp_dolfinx.check.inspection import Baseline, Inspection
from bcp_dolfinx.check.refinement import Comparison
from bcp_dolfinx.check.replay import Outcome, StoppedError, StopSignal, replay
from bcp_dolfinx.engine.rules import rule_of
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.simplex import SimplexMesh
from bcp_dolfinx.model.planned import PlannedProblem
from bcp_dolfinx.model.planning.machine import MEGABYTE, peak_memory
from bcp_dolfinx.model.planning.memory import MemoryModel
from bcp_dolfinx.model.planning.selection import Machine
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.output.summary import as_json, write_summary
from bcp_dolfinx.problem import Problem, PythonData
from bcp_dolfinx.runtime.cause import describe
from bcp_dolfinx.runtime.grid import Ranks, guarded
from bcp_dolfinx.runtime.heap import return_freed_memory

type Summary = dict[str, Any]

_UNTRIED = "The result has not been replayed on a finer grid"
_UNSETTLED = "Without a replay, this remains open:"
_SETTLED = "The replay shows that this does no harm: {}"
_LONG_RUN, _AFFORDABLE = 60.0, 0.25
# Generous seconds for each node: to set a problem up, by dimension, and to take a substep.
_SET_UP, _SUBSTEP = {2: 1e-4, 3: 6e-4}, 5e-6
_NEWTON = 10

logger = logging.getLogger("bcp_dolfinx")


def verdict(doubts: Iterable[Doubt], comparison: Comparison | None = None) -> Summary:
    """What `summary["check"]` holds."""
    doubts = list(doubts)
    kinds = [kind for kind in KINDS if any(doubt.kind == kind for doubt in doubts)]
    split = (comparison and comparison.split) or {}
    return {
        "verdict": "doubtful" if kinds else "passed" if comparison else "not-run",
        "finer_cost": comparison and comparison.finer.values[COST],
        "doubts": kinds,
        "change": comparison and comparison.change,
        "changes": comparison and comparison.changes,
        "space_change": split.get("space"),
        "time_change": split.get("time"),
        "cure": _joint_cure(doubts),
        "messages": [one.warning for one in doubts if one.text and one.kind not in STANDING],
    }


def _joint_cure(doubts: Iterable[Doubt]) -> dict[str, Any]:
    cure: dict[str, Any] = {}
    for key, value in (setting for doubt in doubts for setting in doubt.cure.items()):
        cure[key] = max(value, cure.get(key, value))  # type: ignore[call-overload]
    return cure


def _needs_python(problem: Problem) -> bool:
    """Whether it holds objects that its saved file can only name."""
    objects = (
        *(species.term for species in problem.species),
        problem.mesh.dolfinx,
        problem.equation.term,
        problem.cost.term,
        problem.cost.terminal_term,
    )
    has_data = any(isinstance(field, PythonData) for _, field in problem.fields())
    return has_data or any(given is not None for given in objects)


class _NotReplayed(Exception):
    def __init__(self, reason: str, is_wanted: bool = False) -> None:
        super().__init__(reason, is_wanted)


class Checker:
    """Holds nothing of the run's discrete problem, so that the finer one can take its place."""

    def __init__(
        self,
        planned: PlannedProblem,
        inspection: Inspection,
        folder: Path | None,
        held: int = 0,
        seconds: float = 0.0,
    ) -> None:
        """`held` bytes of the result stay in memory. The search took `seconds`, in all its jobs."""
        self._planned, self._inspection, self._folder = planned, inspection, folder
        self._held, self._seconds = held, seconds

    def provisional(self, summary: Summary) -> Summary:
        """The summary as it stands if the replay never ends."""
        is_due = (
            self._inspection.baseline is not None and self._planned.problem.solver.check != "off"
        )
        return self._untried(summary, "the run ended first" * is_due, False)

    def finish(self, summary: Summary, ranks: Ranks, must_stop: StopSignal, left: float) -> Summary:
        """With the replay, if it can and should be made in the seconds `left`. Collective."""
        began, inspection = time.perf_counter(), self._inspection
        self._must_stop = lambda: must_stop() or time.perf_counter() - began > left
        try:
            comparison = self._compare(summary, ranks, left)
        except _NotReplayed as obstacle:
            final = self._untried(summary, *obstacle.args)
        else:
            left_open = [doubt for doubt in inspection.slight if not comparison.settles(doubt)]
            found = comparison.doubt(_joint_cure([*inspection.doubts, *left_open]))
            doubts = [
                *left_open,
                *filter(None, [found, self._geometry(comparison.baseline, ranks)]),
            ]
            settled = [
                _SETTLED.format(one.text) for one in inspection.slight if one not in left_open
            ]
            final = self._with(summary, doubts, comparison, {"notes": settled})
        spent, seconds = time.perf_counter() - began, summary["seconds"]
        final["seconds"] = seconds | {
            "total": seconds["total"] - seconds.get("check", 0) + spent,
            "check": spent,
        }
        peak = float(ranks.max(peak_memory())) / MEGABYTE
        final["peak_memory_mb"] = max(peak, summary["peak_memory_mb"])
        return ranks.from_root(lambda: self._publish(as_json(final), summary))

    def _publish(self, final: Summary, earlier: Summary) -> Summary:
        if self._folder is not None:
            write_summary(self._folder, final)
        for key, tell in (("warnings", logger.warning), ("notes", logger.info)):
            for text in final[key][len(earlier[key]) :]:
                tell(text)
        return final

    def _untried(self, summary: Summary, reason: str, is_wanted: bool) -> Summary:
        added = {"warnings": [f"{_UNSETTLED} {text}" for text in self._inspection.forecasts]}
        if reason:
            later = 'To do so, solve again or resume with solver.check = "on".'
            if self._folder is not None and not _needs_python(self._planned.problem):
                later = f"To do so: {shlex.join(['bcp-dolfinx', '--check', str(self._folder)])}"
            text = f"{_UNTRIED}: {reason.rstrip('.')}. {later}"
            added.setdefault("warnings" if is_wanted else "notes", []).append(text)
        return self._with(summary, self._inspection.slight, None, added)

    def _with(
        self,
        summary: Summary,
        doubts: list[Doubt],
        comparison: Comparison | None,
        texts: dict[str, list[str]],
    ) -> Summary:
        """The summary with further doubts, and further `texts` among its warnings or notes."""
        check = verdict([*doubts, *self._inspection.doubts], comparison)
        check["messages"] += [text for some in texts.values() for text in some]
        warnings = [*(doubt.warning for doubt in doubts), *texts.get("warnings", ())]
        return summary | {
            "check": check,
            "warnings": [*summary["warnings"], *warnings],
            "notes": [*summary["notes"], *texts.get("notes", ())],
        }

    def _compare(self, summary: Summary, ranks: Ranks, left: float) -> Comparison:
        problem, baseline = self._planned.problem, self._inspection.baseline
        if baseline is None or problem.solver.check == "off":
            raise _NotReplayed("")
        if ranks.max(self._must_stop()):
            raise _NotReplayed("the run was stopped, or out of time")
        is_wanted = problem.solver.check == "on" or problem.solver.accuracy is not None
        # Samples that have missed something may well miss it again.
        integrates = (
            "integrated"
            in _joint_cure([*self._inspection.doubts, *self._inspection.slight]).values()
        )
        plan = self._outline(Finer(True, not problem.time.steady, integrates), ranks, is_wanted)
        needed, spent, shortage = ranks.max([*self._forecast(summary, plan), -left])
        if not is_wanted and spent > _LONG_RUN and needed > _AFFORDABLE * spent:
            raise _NotReplayed(f"it would add about {needed:.0f} s to a run of {spent:.0f} s")
        if needed > max(-shortage, _LONG_RUN):
            raise _NotReplayed(f"it would take about {needed:.0f} s, and pass the time limit")

        comparison = Comparison(problem, baseline, self._replay(plan, baseline, ranks))
        is_open = comparison.change > comparison.tolerance or problem.solver.accuracy is not None
        with suppress(_NotReplayed):  # the verdict stands without its explanation
            if is_open and baseline.control.grey:
                plan = self._outline(Finer(False, False), ranks, is_wanted)
                comparison.sharpened = self._replay(plan, baseline, ranks)
            slight = self._inspection.slight
            if any(doubt.kind == "data" and comparison.settles(doubt) for doubt in slight):
                plan = self._outline(Finer(False, False, True), ranks, is_wanted)
                comparison.integrated = self._replay(plan, baseline, ranks)
            is_open |= any(doubt.settled_by == "steps" for doubt in slight)
            if is_open and not problem.time.steady:
                plan = self._outline(Finer(False, True), ranks, is_wanted)
                comparison.in_time = self._replay(plan, baseline, ranks)
        return comparison

    def _geometry(self, baseline: Baseline, ranks: Ranks) -> Doubt | None:
        planned = self._planned
        if (mesh := ranks.from_root(lambda: rounded_mesh(planned))) is None:
            return None
        try:
            plan = self._outline(Finer(False, False), ranks, False)
            outcome = self._replay(plan, baseline, ranks, mesh)
        except _NotReplayed:
            return None  # as when data end at the straight facets
        return geometry_doubt(Comparison(planned.problem, baseline, outcome))

    def _outline(self, finer: Finer, ranks: Ranks, is_wanted: bool) -> Outline:
        planned, machine = self._planned, Machine(ranks)
        assert self._inspection.baseline is not None
        budget = planned.budget - float(
            ranks.max(self._held + self._inspection.baseline.control.bytes)
        )
        try:
            with ranks.watch.together():
                return outline(planned, finer, machine, budget)
        except InputError:
            reason = f"that would not fit in {planned.budget / MEGABYTE:,.0f} MB per rank"
            raise _NotReplayed(reason, is_wanted) from None

    def _forecast(self, summary: Summary, plan: Outline) -> tuple[float, float]:
        """The seconds of the replay, and of the run. Timings alone would count compilation."""
        nodes = plan.sizes.vertices / plan.strategy.space_ranks
        substeps = plan.problem.time.steps * rule_of(plan.problem).stride
        nodes *= _NEWTON if plan.problem.flow.model == "navier-stokes" else 1
        growth = 1.5 * plan.sizes.vertices / self._planned.sizes.vertices
        seconds = summary["seconds"]
        sweep = 2 * growth * self._seconds / max(summary["sweeps"], 1)
        set_up = min(growth * seconds["setup"], nodes * _SET_UP[plan.sizes.dimension])
        return set_up + min(sweep, nodes * substeps * _SUBSTEP), self._seconds + seconds[
            "setup"
        ] + seconds["output"]

    def _replay(
        self, plan: Outline, baseline: Baseline, ranks: Ranks, mesh: SimplexMesh | None = None
    ) -> Outcome:
        planned = self._planned
        if ranks.max(self._must_stop()):
            raise _NotReplayed("the run was stopped, or out of time")
        if 2 * MemoryModel(*plan).peak > min(planned.budget, 1000 * MEGABYTE):
            gc.collect()  # which takes longer than a small replay
            return_freed_memory()
        try:
            with ranks.watch.together(), guarded(ranks.given, ranks) as own:
                with own.watch.together():
                    finer = plan_replay(planned, plan, mesh)
                with np.errstate(all="ignore"):
                    outcome = replay(DiscreteProblem(finer, own), baseline.control, self._must_stop)
        except StoppedError:
            raise _NotReplayed("the run was stopped, or out of time") from None
        except Exception as error:
            raise _NotReplayed(f"the replay failed: {describe(error)}", True) from None
        if has_uneven_intervals(planned.problem) and "steadiness" in baseline.parts:
            # The replay had more intervals, between which the same jumps are steeper.
            outcome.values[COST] += baseline.parts["steadiness"] - outcome.parts["steadiness"]
            outcome.parts["steadiness"] = baseline.parts["steadiness"]
        return outcome
