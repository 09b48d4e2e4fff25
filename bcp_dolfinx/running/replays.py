"""The replays of a run's check: which are needed, and whether there is time and memory for them."""

import gc
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bcp_dolfinx.check.doubt import Doubt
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
from bcp_dolfinx.model.planning.machine import MEGABYTE
from bcp_dolfinx.model.planning.memory import MemoryModel
from bcp_dolfinx.model.planning.selection import Machine
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.runtime.cause import describe
from bcp_dolfinx.runtime.grid import Ranks, guarded
from bcp_dolfinx.runtime.heap import return_freed_memory

_LONG_RUN, _AFFORDABLE = 60.0, 0.25
# Generous seconds for each node: to set a problem up, by dimension, and to take a substep.
_SET_UP, _SUBSTEP = {2: 1e-4, 3: 6e-4}, 5e-6
_NEWTON = 10
_STOPPED = "the run was stopped, or out of time"


class NotReplayed(Exception):
    """With the reason, and whether it deserves a warning."""

    def __init__(self, reason: str, is_wanted: bool = False) -> None:
        super().__init__(reason, is_wanted)


@dataclass
class Replays:
    """All methods are collective.

    Attributes:
        summary: the run's, whose timings foretell those of a replay.
        held: the bytes of the result that stay in memory.
        seconds: that the search took, in all its jobs.
    """

    planned: PlannedProblem
    baseline: Baseline
    ranks: Ranks
    must_stop: StopSignal
    summary: Mapping[str, Any]
    held: int
    seconds: float

    def compare(self, inspection: Inspection, left: float) -> Comparison:
        """With a finer grid, in the seconds `left`, and with what explains a doubt.

        Raises:
            NotReplayed: if the first of those replays cannot or should not be made.
        """
        problem, baseline = self.planned.problem, self.baseline
        if self.ranks.max(self.must_stop()):
            raise NotReplayed(_STOPPED)
        plan = self._outline(Finer(True, not problem.time.steady, baseline.data))
        needed, spent, shortage = self.ranks.max([*self._forecast(plan), -left])
        if not self._is_wanted and spent > _LONG_RUN and needed > _AFFORDABLE * spent:
            raise NotReplayed(f"it would add about {needed:.0f} s to a run of {spent:.0f} s")
        if needed > max(-shortage, _LONG_RUN):
            raise NotReplayed(f"it would take about {needed:.0f} s, and pass the time limit")

        comparison = Comparison(problem, baseline, self._replay(plan))
        is_open = comparison.change > comparison.tolerance or problem.solver.accuracy is not None
        with suppress(NotReplayed):  # the verdict stands without its explanation
            if is_open and baseline.control.grey:
                comparison.sharpened = self._replay(self._outline(Finer(False, False)))
            if baseline.data and (is_open or inspection.slight or inspection.doubts):
                plan = self._outline(Finer(False, False, baseline.data))
                comparison.integrated = self._replay(plan)
            is_open |= any(doubt.settled_by == "steps" for doubt in inspection.slight)
            if (is_open or comparison.advice(inspection)) and not problem.time.steady:
                comparison.in_time = self._replay(self._outline(Finer(False, True, baseline.data)))
        return comparison

    def trial(self, finer: Finer) -> Outcome | None:
        """Of a cure, if there is time and memory for it."""
        with suppress(NotReplayed):
            plan = self._outline(finer)
            needed, spent = self.ranks.max(self._forecast(plan))
            if self._is_wanted or needed <= _AFFORDABLE * max(spent, _LONG_RUN):
                return self._replay(plan)
        return None

    def geometry(self) -> Doubt | None:
        if (mesh := self.ranks.from_root(lambda: rounded_mesh(self.planned))) is None:
            return None
        try:
            outcome = self._replay(self._outline(Finer(False, False)), mesh)
        except NotReplayed:
            return None  # as when data end at the straight facets
        return geometry_doubt(Comparison(self.planned.problem, self.baseline, outcome))

    @property
    def _is_wanted(self) -> bool:
        solver = self.planned.problem.solver
        return solver.check == "on" or solver.accuracy is not None

    def _outline(self, finer: Finer) -> Outline:
        planned, ranks, machine = self.planned, self.ranks, Machine(self.ranks)
        budget = planned.budget - float(ranks.max(self.held + self.baseline.control.bytes))
        try:
            with ranks.watch.together():
                return outline(planned, finer, machine, budget)
        except InputError:
            reason = f"that would not fit in {planned.budget / MEGABYTE:,.0f} MB per rank"
            raise NotReplayed(reason, self._is_wanted) from None

    def _forecast(self, plan: Outline) -> tuple[float, float]:
        """The seconds of the replay, and of the run. Timings alone would count compilation."""
        nodes = plan.sizes.vertices / plan.strategy.space_ranks
        substeps = plan.problem.time.steps * rule_of(plan.problem).stride
        nodes *= _NEWTON if plan.problem.flow.model == "navier-stokes" else 1
        growth = 1.5 * plan.sizes.vertices / self.planned.sizes.vertices
        seconds = self.summary["seconds"]
        sweep = 2 * growth * self.seconds / max(self.summary["sweeps"], 1)
        set_up = min(growth * seconds["setup"], nodes * _SET_UP[plan.sizes.dimension])
        spent = self.seconds + seconds["setup"] + seconds["output"]
        return set_up + min(sweep, nodes * substeps * _SUBSTEP), spent

    def _replay(self, plan: Outline, mesh: SimplexMesh | None = None) -> Outcome:
        planned, baseline, ranks = self.planned, self.baseline, self.ranks
        if ranks.max(self.must_stop()):
            raise NotReplayed(_STOPPED)
        if 2 * MemoryModel(*plan).peak > min(planned.budget, 1000 * MEGABYTE):
            gc.collect()  # which takes longer than a small replay
            return_freed_memory()
        try:
            with ranks.watch.together(), guarded(ranks.given, ranks) as own:
                with own.watch.together():
                    finer = plan_replay(planned, plan, mesh)
                with np.errstate(all="ignore"):
                    outcome = replay(DiscreteProblem(finer, own), baseline.control, self.must_stop)
        except StoppedError:
            raise NotReplayed(_STOPPED) from None
        except Exception as error:
            raise NotReplayed(f"the replay failed: {describe(error)}", True) from None
        if has_uneven_intervals(planned.problem) and "steadiness" in baseline.parts:
            # The replay had more intervals, between which the same jumps are steeper.
            outcome.values[COST] += baseline.parts["steadiness"] - outcome.parts["steadiness"]
            outcome.parts["steadiness"] = baseline.parts["steadiness"]
        return outcome
