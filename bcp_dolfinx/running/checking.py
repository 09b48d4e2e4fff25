"""The verdict of a run's check, which a replay completes once the result is safe."""

import logging
import shlex
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bcp_dolfinx.check.cure import complete
from bcp_dolfinx.check.doubt import KINDS, STANDING, Doubt, instruction, joined
from bcp_dolfinx.check.figures import COST
from bcp_dolfinx.check.inspection import Inspection
from bcp_dolfinx.check.refinement import Comparison
from bcp_dolfinx.check.replay import StopSignal
from bcp_dolfinx.model.planned import PlannedProblem
from bcp_dolfinx.model.planning.machine import MEGABYTE, peak_memory
from bcp_dolfinx.output.summary import as_json, write_summary
from bcp_dolfinx.problem import Problem, PythonData
from bcp_dolfinx.running.replays import NotReplayed, Replays
from bcp_dolfinx.runtime.grid import Ranks

type Summary = dict[str, Any]

_UNTRIED = "The result has not been replayed on a finer grid"
_UNSETTLED = "Without a replay, this remains open:"
_SETTLED = "The replay shows that this does no harm: {}"
_NOT_ALONE = "Alone, that cure would not be sure to bring the figures closer. {} as well."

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
        "cure": joined(*(doubt.cure for doubt in doubts)),
        "messages": [one.warning for one in doubts if one.text and one.kind not in STANDING],
    }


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
        began, planned, baseline = time.perf_counter(), self._planned, self._inspection.baseline

        def is_over() -> bool:
            return must_stop() or time.perf_counter() - began > left

        try:
            if baseline is None or planned.problem.solver.check == "off":
                raise NotReplayed("")
            replays = Replays(planned, baseline, ranks, is_over, summary, self._held, self._seconds)
            final = self._replayed(summary, replays, left)
        except NotReplayed as obstacle:
            final = self._untried(summary, *obstacle.args)
        spent, seconds = time.perf_counter() - began, summary["seconds"]
        final["seconds"] = seconds | {
            "total": seconds["total"] - seconds.get("check", 0) + spent,
            "check": spent,
        }
        peak = float(ranks.max(peak_memory())) / MEGABYTE
        final["peak_memory_mb"] = max(peak, summary["peak_memory_mb"])
        return ranks.from_root(lambda: self._publish(as_json(final), summary))

    def _replayed(self, summary: Summary, replays: Replays, left: float) -> Summary:
        comparison, slight = replays.compare(self._inspection, left), self._inspection.slight
        doubts = [doubt for doubt in slight if not comparison.settles(doubt)]
        texts = {"notes": [_SETTLED.format(one.text) for one in slight if one not in doubts]}
        cure = known = comparison.advice(self._inspection)
        if (found := comparison.grey_design()) is None:
            cure = complete(comparison, known, replays.trial)
            found = comparison.doubt(cure)
        if found is None and (more := {k: v for k, v in cure.items() if known.get(k) != v}):
            texts["warnings"] = [_NOT_ALONE.format(instruction(more).rstrip("."))]
        doubts += filter(None, [found, replays.geometry()])
        final = self._with(summary, doubts, comparison, texts)
        final["check"]["cure"] = joined(final["check"]["cure"], cure)
        return final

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
