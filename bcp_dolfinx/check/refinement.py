"""How far the figures move on a finer grid, and what is at fault."""

import math
from dataclasses import dataclass

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.check.doubt import SEEN, TOLERANCE, Cure, Doubt, distinct, joined, listed, only
from bcp_dolfinx.check.examples import about_the_example
from bcp_dolfinx.check.figures import COST, quantity_label, quantity_values
from bcp_dolfinx.check.inspection import Baseline, Inspection
from bcp_dolfinx.check.replay import Outcome
from bcp_dolfinx.problem import Problem

# A figure that moves by this many times its scale had none to speak of.
_BEYOND_SCALE = 100
_DISCRETISATION = ("data", "stabilisation", "scheme", "steps", "degree", "refine")
_ROUGH = (
    "Nothing keeps this flow smooth, so the optimiser may use the errors of smaller cells too. If "
    "the doubt returns, give cost.smoothness_weight or limits.rms_gradient."
)


@dataclass
class Comparison:
    problem: Problem
    baseline: Baseline
    finer: Outcome
    in_time: Outcome | None = None
    """With shorter steps alone."""
    sharpened: Outcome | None = None
    """On the run's own grid, with its sharp variables at the ends of their ranges."""
    integrated: Outcome | None = None
    """On the run's own grid with integrated data, whose effect the finer grid's may cancel."""

    @property
    def tolerance(self) -> float:
        return self.problem.solver.accuracy or TOLERANCE

    @property
    def change(self) -> float:
        return _largest(self.shifts(self.finer))

    @property
    def changes(self) -> dict[str, float]:
        """That of "cost", and of each quantity by its name."""
        moves = self._moves
        return {"cost": moves[COST]} | {
            one.name: max(moves[label] for label in quantity_values(one, 0, np.zeros(1)))
            for one in self.problem.quantity
        }

    @property
    def stages(self) -> Floats | None:
        """The `shifts` of a replay on the run's own grid, with shorter steps, and in full."""
        finer, own = self.shifts(self.finer), self.integrated or self.sharpened
        start = np.zeros_like(finer) if own is None else self.shifts(own)
        if self.problem.time.steady:
            return np.array([start, start, finer])
        return self.in_time and np.array([start, self.shifts(self.in_time), finer])

    @property
    def split(self) -> dict[str, float] | None:
        """The part of the change that the cells cause, and that of the steps."""
        if (stages := self.stages) is None:
            return None
        time, space = map(_largest, np.diff(stages, axis=0))
        return {"space": space, "time": time}

    @property
    def state_change(self) -> float:
        """The most that a species moves at a node at the end, as a share of its range."""
        gaps = np.abs(self.finer.final - self.baseline.final).max(axis=1)
        return float((gaps / self.baseline.widths.clip(1e-300)).max())

    def settles(self, doubt: Doubt) -> bool:
        """Whether a slight fault has proved harmless."""
        if doubt.settled_by == "steps" and (split := self.split) is not None:
            return split["time"] < self.tolerance / 2
        changes = [self.change, self.state_change]
        if doubt.kind == "data" and self.integrated is not None:
            changes.append(_largest(self.shifts(self.integrated)))
        return max(changes) < SEEN * self.tolerance

    def advice(self, inspection: Inspection) -> Cure:
        """On the method and the grid, from the doubts that are left standing."""
        doubts = [*inspection.doubts, *(one for one in inspection.slight if not self.settles(one))]
        return only(joined(*(doubt.cure for doubt in doubts)), *_DISCRETISATION)

    def doubt(self, cure: Cure) -> Doubt | None:
        """With that cure, if the figures move too far."""
        if self.change <= self.tolerance:
            return None
        text = f"on a finer grid, {self.finding()}. {self._cause()}".strip()
        may_return = self._is_rough and "mesh.refine" in cure
        remark = about_the_example(self.problem) or (_ROUGH if may_return else "")
        return Doubt("refinement", text, cure, remark=remark)

    @property
    def _is_rough(self) -> bool:
        """Whether the optimiser was free to shape the flow cell by cell."""
        problem = self.problem
        is_smooth = problem.cost.smoothness_weight or problem.limits.rms_gradient
        is_free = problem.control.kind == "field" and not (is_smooth or problem.flow.model)
        return self.baseline.is_optimised and is_free

    def grey_design(self) -> Doubt | None:
        """The doubt, if the rounding of a sharp design accounts for it."""
        change = 0.0 if self.sharpened is None else _largest(self.shifts(self.sharpened))
        if self.change <= self.tolerance or change <= self.change / 2:
            return None
        shares = [f"{share:.0%} of {name}" for name, share in self.baseline.control.grey.items()]
        return Doubt(
            "refinement",
            f"with the design at the two ends of its range, and on a finer grid, {self.finding()}. "
            f"The design relies on values in between, as {listed(shares)} has: rounding them alone "
            f"moves a figure {_by(change)}. Finer cells narrow the band between the two ends. If "
            "whole regions are grey, make those values a poor bargain, as q^3 in place of q does.",
            {"mesh.refine": self.problem.mesh.refine + 1},
        )

    @property
    def _values(self) -> dict[str, float]:
        return {label: figure.value for label, figure in self.baseline.figures.items()}

    def _levelled(self, outcome: Outcome) -> dict[str, float]:
        """A finer inlet passes a slightly different volume, which an offset must not magnify."""
        values, baseline = dict(outcome.values), self.baseline
        for one in (one for one in self.problem.quantity if one.of == "flux"):
            volume = outcome.volumes[one.name] - baseline.volumes[one.name]
            surplus = baseline.offsets[one.name] * volume
            values[quantity_label(one.name)] -= surplus
            if one.goal is not None:
                values[COST] -= one.weight * (-surplus if one.goal == "maximise" else surplus)
        return values

    def shifts(self, outcome: Outcome) -> Floats:
        """Of each figure from the run's, in its scale; NaN if the state blew up."""
        values, scales = np.array(list(self.baseline.figures.values())).T
        gaps = np.array([*map(self._levelled(outcome).get, self.baseline.figures)]) - values
        return np.asarray(np.divide(gaps, scales, out=np.sign(gaps), where=scales != 0))

    @property
    def _moves(self) -> dict[str, float]:
        return dict(zip(self.baseline.figures, map(_largest, self.shifts(self.finer)), strict=True))

    def finding(self) -> str:
        if math.isinf(self.change):
            return "the state blows up"
        moves, findings = self._moves, []
        for label in (label for label, move in moves.items() if move > self.tolerance):
            here, there = distinct(self._values[label], self._levelled(self.finer)[label])
            remark = self._largest_part() if label == COST else ""
            findings.append(f"{label} moves from {here} to {there}{remark}")
        return f"{listed(findings)}: {_by(self.change)}"

    def _largest_part(self) -> str:
        ours, theirs = self.baseline.parts, self.finer.parts
        name = max(ours, key=lambda name: abs(theirs[name] - ours[name]))
        if sum(map(bool, ours.values())) < 2:
            return ""
        return " (its part {!r} from {} to {})".format(name, *distinct(ours[name], theirs[name]))

    def _cause(self) -> str:
        if (split := self.split) is None:
            return ""
        shares = {"smaller cells": split["space"], "shorter steps": split["time"]}
        parts = dict(split)
        if self.integrated is not None:
            data = _largest(self.shifts(self.integrated))
            parts["the sampling of the data"] = shares["integrated data"] = data
        worst = max(reversed(parts), key=parts.__getitem__)
        faults = [one for one, part in parts.items() if one == worst or part > self.tolerance / 2]
        cause = f"{listed(faults).capitalize()} {'are' if faults[1:] else 'is'} at fault"
        if self.problem.time.steady:
            del shares["shorter steps"]
        if len(shares) > 1 and max(shares.values()) < _BEYOND_SCALE:
            (first, share), *others = shares.items()
            *middle, last = (f"{what} for {_percent(part)}" for what, part in others)
            texts = [f"{first} account for {_percent(share)}", *middle, f"and {last}"]
            cause += f": {', '.join(texts)}"
        if "time" in faults and self.baseline.step_limit is not None:
            cause += f". Besides, {self.baseline.step_limit}"
        return f"{cause}."


def _largest(shifts: Floats) -> float:
    return math.inf if np.isnan(shifts).any() else float(np.abs(shifts).max())


def _by(change: float) -> str:
    if change < _BEYOND_SCALE:
        return f"by {_percent(change)} of its scale"
    return "by far more than anything varies on the run's own grid"


def _percent(share: float) -> str:
    return f"{share:,.0%}" if share >= 0.1 else f"{share:.1%}"
