"""The forward, tangent and adjoint sweeps of any system, slab after slab.

A time group hands its checkpoint on before it does anything else with its slab, and prepares loads
before it waits for its first. So only the steps themselves are sequential.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from graphlib import TopologicalSorter
from itertools import groupby

from mpi4py import MPI

import numpy as np
from scipy.sparse.csgraph import connected_components

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.block import Block, Stepper
from bcp_dolfinx.engine.derivatives import Duals, Tangents
from bcp_dolfinx.engine.system import Field, System, extrapolated, rate_of
from bcp_dolfinx.engine.trajectory import Storage, Trajectory
from bcp_dolfinx.engine.values import Inputs, Moment, Rows, Span, Table
from bcp_dolfinx.runtime.grid import Grid

type Tables = Mapping[str, Table]


class Run:
    """The fields under some controls."""

    def __init__(self, inputs: Inputs, segments: Sequence[range], trajectory: Trajectory) -> None:
        self.inputs, self._segments, self.trajectory = inputs, segments, trajectory
        self.failure: str | None = None
        """On all ranks: why some equations were not solved, or "". The fields are then NaN."""
        self.end: Floats = np.zeros(0)
        """The checkpoint after this group's steps."""
        self.starts: Mapping[str, Floats] = {}
        """The values at t = 0, if they were solved for."""
        self.scales: Floats = np.zeros(0)
        """Of each entry of a checkpoint, likewise."""

    def span(self, segment: range) -> Span:
        """Valid until another segment is asked for."""
        return Span(self.inputs, segment, self.trajectory[segment])

    def value(self, name: str, step: int) -> Floats:
        """Of a name that is held over each step, in one of this group's."""
        if not self.inputs.system.reads_fields(name):
            return Span(self.inputs, range(step, step + 1)).after(step)[name]
        return self.span(self.segment_of(step)).after(step)[name]

    def initial(self, field: str) -> Floats:
        """On any time group."""
        if field in self.starts:
            return self.starts[field]
        name = self.inputs.system.fields[field].initial
        assert name is not None
        return Span(self.inputs, range(1, 2)).before(1)[name]

    def segment_of(self, step: int) -> range:
        return next(segment for segment in self._segments if max(step, 1) in segment)


class Sweeps:
    """Every method is collective.

    Args:
        stepper: makes the block with some index for some fields.
        segment: the steps between two checkpoints.
    """

    def __init__(
        self,
        grid: Grid,
        system: System,
        stepper: Callable[[int, Sequence[Field]], Stepper],
        segment: int,
    ) -> None:
        self.grid, self.system, self.timeline = grid, system, system.clock.timeline
        steps = self.timeline.steps
        # The last segment is never recomputed for the adjoint, so it should be a full one.
        self.segments = [
            steps[max(stop - segment, 0) : stop] for stop in range(len(steps), 0, -segment)
        ][::-1]
        groups = _coupled_groups(system)
        self.blocks = [stepper(index, fields) for index, fields in enumerate(groups)]
        read = frozenset().union(*(_sources(system, field) for field in system.fields.values()))
        leads = [
            block.stepping.stride + 1
            if any(extrapolated(name) in read for name in block.parts)
            else max(block.stepping.depth, 1)
            for block in self.blocks
        ]
        self.storage = Storage(self.blocks, leads, min(segment, len(steps)))
        self.count = self.recomputed_steps = 0

    def solve(self, controls: Tables, visit: Callable[[Span], object] = lambda span: None) -> Run:
        return self.forward(controls, visit)

    def solve_tangent(
        self,
        run: Run,
        direction: Tables,
        visit: Callable[[Span, Tangents], object] = lambda span, tangents: None,
    ) -> Trajectory:
        return self.tangent(run, direction, visit)[0]

    def solve_adjoint(
        self, run: Run, seed: Callable[[Span, Duals], None], out: Tables
    ) -> Iterator[tuple[Span, Rows]]:
        return self.adjoint(run, seed, out)

    def growth(self, run: Run) -> float:
        """The rate at which a steady state or a cycle lets some small disturbance grow, or 0."""
        rates = [0.0]
        for segment in self.segments if self.system.clock.rule.is_steady else ():
            at = run.span(segment).after(1)
            rates += [block.stage.growth(at) for block in self.blocks if isinstance(block, Block)]
        return float(self.grid.ranks.max(max(rates)))

    def forward(
        self,
        controls: Tables,
        visit: Callable[[Span], object] = lambda span: None,
        start: Floats | None = None,
    ) -> Run:
        """The fields from their initial values, or from the checkpoint `start`.

        `visit` observes each segment. If it returns True, this group skips its later ones.
        """
        inputs, failures = Inputs(self.system, controls), list[str]()

        def march(segment: range, rows: Rows) -> None:
            span = Span(inputs, segment, rows)
            total = sum(part.sum() for part in self.storage.first(rows))
            failure = None if np.isfinite(self.grid.sum_in_space(total)) else ""
            for step in segment:
                for block in self.blocks:
                    if failure is None:
                        failure = block.advance(span, step)
                if failure is not None:
                    failures.append(failure)
                    self._abandon(rows, step)
                    return

        def initial() -> Floats:
            return self.initial(inputs) if start is None else start

        trajectory, end = self._sweep(
            initial, lambda *_: None, march, lambda steps, rows: visit(Span(inputs, steps, rows))
        )
        run = Run(inputs, self.segments, trajectory)
        run.end, comm = end, self._comm
        if self.grid.ranks.reduce(len(failures), MPI.MAX, comm):
            run.failure = max(comm.allgather(max(failures, default="", key=len)), key=len)
        return run

    def tangent(
        self,
        run: Run,
        direction: Tables,
        visit: Callable[[Span, Tangents], object] = lambda span, tangents: None,
        start: Floats | None = None,
    ) -> tuple[Trajectory, Floats]:
        """The derivative of the fields along a change of the controls, and perhaps of `start`.

        Returns its rows, and its checkpoint after this group's steps.
        """

        def prepare(segment: range, rows: Rows) -> None:
            span, tangents = run.span(segment), Tangents(rows, direction)
            for block in self.blocks:
                block.prepare_tangent(span, tangents)

        def march(segment: range, rows: Rows) -> None:
            span, tangents = run.span(segment), Tangents(rows, direction)
            for step in segment:
                for block in self.blocks:
                    block.advance_tangent(span, step, tangents)

        def initial() -> Floats:
            return self.initial(run.inputs, Tangents(Rows(), direction)) if start is None else start

        def observe(segment: range, rows: Rows) -> None:
            visit(run.span(segment), Tangents(rows, direction))

        return self._sweep(initial, prepare, march, observe)

    def adjoint(
        self,
        run: Run,
        seed: Callable[[Span, Duals], None],
        out: Tables,
        end: Floats | None = None,
    ) -> Iterator[tuple[Span, Rows]]:
        """Add a derivative by the controls to `out`, and yield each segment's adjoints on the way.

        Args:
            seed: adds the derivative of a functional by whatever it reads in a span.
            end: the dual of the last checkpoint. With it, the first has no initial values to pass
                its dual to, which is left in `end` on the first time group.
        """
        self.count += 1
        storage, timeline = self.storage, self.timeline
        room, carried = storage.allocate(), np.zeros(storage.checkpoint_size)
        if end is not None:
            carried[:] = end
        for segment in reversed(self.segments):
            span, duals = run.span(segment), Duals(rows := storage.rows(room, segment), out)
            for array, _ in rows.blocks:
                array.fill(0 if run.failure is None else np.nan)
            if run.failure is not None:
                yield span, rows
                continue
            seed(span, duals)
            duals.flush()
            if segment == self.segments[-1] and timeline.later_group is not None:
                self.grid.receive(carried, timeline.later_group)
            for part, values in zip(storage.last(rows), storage.split(carried), strict=True):
                part += values
            for step in reversed(segment):
                for block in reversed(self.blocks):
                    block.advance_adjoint(span, step, duals)
            carried = storage.joined(storage.first(rows))
            if segment == self.segments[0] and timeline.earlier_group is not None:
                self.grid.send(carried, timeline.earlier_group)
            elif segment == self.segments[0] and end is not None:
                end[:] = carried
            elif segment == self.segments[0]:
                self.pass_to_initial(run.inputs, carried, duals)
            for steps in self._intervals(segment) if out else ():
                for block in self.blocks:
                    block.finish_adjoint(Span(run.inputs, steps, span.rows), duals)
            duals.flush()
            yield span, rows

    def initial(self, inputs: Inputs, tangents: Tangents | None = None) -> Floats:
        """The checkpoint at t = 0, or its derivative. Collective in space."""
        checkpoint = np.zeros(self.storage.checkpoint_size)
        for at, name, rows in self._initial_rows(inputs, checkpoint):
            values = at[name] if tangents is None else tangents.of(at, name)
            rows[:] = 0 if values is None else values
        return checkpoint

    def pass_to_initial(self, inputs: Inputs, dual: Floats, duals: Duals) -> None:
        """The transpose of the derivative of `initial`."""
        for at, name, rows in self._initial_rows(inputs, dual):
            if self.system.varies(name):
                duals.of(at, name)[:] += rows.sum(axis=0)

    def _initial_rows(
        self, inputs: Inputs, checkpoint: Floats
    ) -> Iterator[tuple[Moment, str, Floats]]:
        at = Span(inputs, range(1, 2)).before(1)
        for block, rows in zip(self.blocks, self.storage.split(checkpoint), strict=True):
            for field, part in block.parts.items():
                if (name := self.system.fields[field].initial) is not None:
                    yield at, name, rows[:, part]

    @property
    def _comm(self) -> MPI.Intracomm:
        """Of the ranks that sweep together: each group may have the whole timeline to itself."""
        return self.grid.space if len(self.timeline.slabs) == 1 else self.grid.ranks.comm

    def _intervals(self, segment: range) -> list[range]:
        """Of the slowest schedule. In each, the blocks' duals of an input are passed on as one."""
        slow = [s for s in self.system.controls.values() if 1 < s.intervals < self.timeline.count]
        if len(self.blocks) == 1 or not slow:
            return [segment]
        groups = groupby(segment, min(slow, key=lambda one: one.intervals).row_of)
        return [range(steps[0], steps[-1] + 1) for steps in (list(g) for _, g in groups)]

    def _abandon(self, rows: Rows, step: int) -> None:
        for block, (array, first) in zip(self.blocks, rows.blocks, strict=True):
            array[(step - 1) * block.stepping.stride + 1 - first :] = np.nan

    def _sweep(
        self,
        initial: Callable[[], Floats],
        prepare: Callable[[range, Rows], None],
        march: Callable[[range, Rows], None],
        visit: Callable[[range, Rows], object],
    ) -> tuple[Trajectory, Floats]:
        def recompute(segment: range, rows: Rows) -> None:
            self.recomputed_steps += len(segment)
            prepare(segment, rows)
            march(segment, rows)

        self.count += 1
        storage, earlier = self.storage, self.timeline.earlier_group
        trajectory, checkpoint = Trajectory(storage, recompute), np.zeros(storage.checkpoint_size)
        is_stopped = False
        for segment in self.segments:
            prepare(segment, rows := trajectory.begin(segment))
            if segment == self.segments[0] and earlier is not None:
                self.grid.receive(checkpoint, earlier)
            elif segment == self.segments[0]:
                checkpoint = initial()
            trajectory.checkpoints[segment] = checkpoint
            storage.restore(checkpoint, rows)
            if not is_stopped:
                march(segment, rows)
                checkpoint = storage.joined(storage.last(rows))
            if segment == self.segments[-1] and self.timeline.later_group is not None:
                self.grid.send(checkpoint, self.timeline.later_group)
            is_stopped = is_stopped or visit(segment, rows) is True
        return trajectory, checkpoint


def _sources(system: System, field: Field) -> frozenset[str]:
    """All that the equation of a field depends on."""
    names = [name for term, _ in field.terms for name in term.reads]
    return system.sources(*names, *filter(None, [field.boundary_values]))


def _coupled_groups(system: System) -> list[list[Field]]:
    """The fields that must be solved together, in an order in which each finds what it reads."""
    fields = list(system.fields.values())
    sources = [_sources(system, field) for field in fields]
    reads = np.array([[bool(one & {f.name, rate_of(f.name)}) for f in fields] for one in sources])
    labels = connected_components(reads, connection="strong")[1].tolist()
    needs: dict[int, set[int]] = {label: set() for label in labels}
    for reader, read in zip(*np.nonzero(reads), strict=True):
        needs[labels[reader]] |= {labels[read]} - {labels[reader]}
    groups = []
    for label in TopologicalSorter(needs).static_order():
        members = [k for k in range(len(fields)) if labels[k] == label]
        groups.append(group := [fields[k] for k in members])
        if not any(field.stepping.depth or field.load for field in group):
            own = {name for field in group for name in (field.name, rate_of(field.name))}
            data = tuple(sorted(frozenset().union(*(sources[k] for k in members)) - own))
            system.follows |= {field.name: data for field in group}
    return groups
