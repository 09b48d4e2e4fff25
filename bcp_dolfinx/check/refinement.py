"""How far the figures move on a finer grid, what is at fault, and the cheapest cure."""

import math
from dataclasses import dataclass

import numpy as np

from bcp_dolfinx.check.doubt import TOLERANCE, Cure, Doubt, distinct, listed
from bcp_dolfinx.check.examples import about_the_example
from bcp_dolfinx.check.figures import COST, quantity_label, quantity_values
from bcp_dolfinx.check.inspection import Baseline
from bcp_dolfinx.check.replay import Outcome
from bcp_dolfinx.problem import Problem

# Below this roughness the state is resolved, so that a higher degree gains more than more cells.
_SMOOTH = 0.08
# A figure that moves by this many times its scale had none to speak of.
_BEYOND_SCALE = 100
# Of an error of second order, halving the grid shows this share.
_SEEN = 0.75
_MOST_HALVINGS = {"space": 2, "time": 3}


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
        return max(self._moves(self._values, self._levelled(self.finer)).values())

    @property
    def changes(self) -> dict[str, float]:
        """That of "cost", and of each quantity by its name."""
        moves = self._moves(self._values, self._levelled(self.finer))
        return {"cost": moves[COST]} | {
            one.name: max(moves[label] for label in quantity_values(one, 0, np.zeros(1)))
            for one in self.problem.quantity
        }

    @property
    def split(self) -> dict[str, float] | None:
        """The part of the change that the cells cause, and that of the steps."""
        start = self._values if self.sharpened is None else self._levelled(self.sharpened)
        if self.problem.time.steady:
            return {
                "space": max(self._moves(start, self._levelled(self.finer)).values()),
                "time": 0.0,
            }
        if self.in_time is None:
            return None
        between = self._levelled(self.in_time)
        stages = {"space": (between, self._levelled(self.finer)), "time": (start, between)}
        return {axis: max(self._moves(*ends).values()) for axis, ends in stages.items()}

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
            changes.append(Comparison(self.problem, self.baseline, self.integrated).change)
        return max(changes) < _SEEN * self.tolerance

    def doubt(self, known: Cure) -> Doubt | None:
        """`known` is what the other doubts advise."""
        if self.change <= self.tolerance:
            return None
        if self.sharpened is not None:
            sharpening = Comparison(self.problem, self.baseline, self.sharpened)
            if sharpening.change > max(self.tolerance, self.change) / 2:
                return self._grey_design(sharpening.change)
        cause, cure = self._diagnosis(known)
        text = f"on a finer grid, {self.finding()}. {cause}".strip()
        return Doubt("refinement", text, cure, remark=about_the_example(self.problem))

    def _grey_design(self, change: float) -> Doubt:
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

    def _moves(self, start: dict[str, float], end: dict[str, float]) -> dict[str, float]:
        moves = {}
        for label, (_, scale) in self.baseline.figures.items():
            gap = abs(end[label] - start[label])
            moves[label] = math.inf if math.isnan(gap) else gap / (scale or gap or 1.0)
        return moves

    def finding(self) -> str:
        if math.isinf(self.change):
            return "the state blows up"
        moves, findings = self._moves(self._values, self._levelled(self.finer)), []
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

    def _diagnosis(self, known: Cure) -> tuple[str, Cure]:
        if (split := self.split) is None:
            return "", self._in_space(self.change) | self._in_steps(self.change)
        worst = max(reversed(split), key=split.__getitem__)
        axes = [axis for axis, part in split.items() if axis == worst or part > self.tolerance / 2]
        cause = "Space and time are at fault" if axes[1:] else f"{worst.title()} is at fault"
        if not self.problem.time.steady and max(split.values()) < _BEYOND_SCALE:
            cells, steps = map(_percent, split.values())
            cause += f": smaller cells account for {cells}, and shorter steps for {steps}"
        cure: dict[str, object] = {}
        if "space" in axes:
            cure |= self._in_space(split["space"])
        if "time" in axes:
            cure |= self._in_steps(split["time"])
            if self.baseline.step_limit is not None:
                cause += f". Besides, {self.baseline.step_limit}"
        # Distorted data and ringing move any figure, and take no finer grid to mend.
        if "time.scheme" in known and "time" in axes:
            cure.pop("time.steps", None)
            cure["time.scheme"] = known["time.scheme"]
        if integrated := {key: value for key, value in known.items() if value == "integrated"}:
            free = {key: cure[key] for key in ("mesh.degree", "time.scheme") if key in cure}
            cure = integrated | free
        return f"{cause}.", cure

    def _in_space(self, change: float) -> dict[str, object]:
        mesh = self.problem.mesh
        if mesh.basis == "spectral":
            return {"mesh.refine": mesh.refine + 1}
        if mesh.degree == 1 and self.baseline.roughness < _SMOOTH:
            return {"mesh.degree": 2}
        cure: dict[str, object] = {"mesh.degree": 2} if mesh.degree == 1 else {}
        return cure | {"mesh.refine": mesh.refine + self._halvings("space", change, 3)}

    def _in_steps(self, change: float) -> dict[str, object]:
        time = self.problem.time
        if time.scheme == "semi-implicit" and self.problem.mesh.basis == "elements":
            # Crank-Nicolson takes one solve a step, but rings after a sudden change.
            is_calm = self.baseline.abruptness < TOLERANCE / 2
            return {"time.scheme": "crank-nicolson" if is_calm else "damped"}
        return {"time.steps": time.steps * 2 ** self._halvings("time", change, 2)}

    def _halvings(self, axis: str, change: float, order: int) -> int:
        """That bring this axis's part below half the tolerance."""
        excess = min(max(2 * change / self.tolerance, 1.1), 1e9)
        return min(math.ceil(math.log2(excess) / order), _MOST_HALVINGS[axis])


def _by(change: float) -> str:
    if change < _BEYOND_SCALE:
        return f"by {_percent(change)} of its scale"
    return "by far more than anything varies on the run's own grid"


def _percent(share: float) -> str:
    return f"{share:,.0%}" if share >= 0.1 else f"{share:.1%}"
