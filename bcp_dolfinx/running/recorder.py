"""Keeps a run's folder up to date, and picks a run up from it."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.kept import as_bytes
from bcp_dolfinx.model.planned import PlannedProblem
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output import restart
from bcp_dolfinx.output.history import append_history, write_history
from bcp_dolfinx.output.identity import differences, identify
from bcp_dolfinx.problem import EarlierResult, GivenControl, to_dict, to_toml
from bcp_dolfinx.running.search import Notify, Search
from bcp_dolfinx.runtime.grid import Ranks


class Recorder:
    """All methods but `append` are collective."""

    def __init__(
        self, folder: Path, claim: files.Claim | None, planned: PlannedProblem, ranks: Ranks
    ) -> None:
        self.folder, self._claim, self._ranks = folder, claim, ranks
        self._problem, self._mesh = planned.problem, planned.mesh
        self._identity = ranks.from_root(lambda: identify(planned.problem, planned.mesh))
        control = to_dict(self._problem)["control"]
        self._start = [control.get("initial"), control["perturbation"]]
        self._saved_at, self._saved_rows = time.monotonic(), 0

    def resume(self, discrete: DiscreteProblem, warn: Notify, inform: Notify) -> Search | None:
        """From the newest sound restart file. None if the run must begin again."""
        paths = [self.folder / name for name in (files.RESTART, files.PREVIOUS_RESTART)]
        paths = self._ranks.from_root(lambda: [path for path in paths if path.exists()])
        faults = []
        for path in paths:
            try:
                search = self._load(discrete, path, warn, inform)
            except restart.DamagedError as error:
                faults.append(str(error))
                continue
            if search is None:
                return None
            if faults:
                warn(f"{faults[0]}, so the run goes on from the previous restart file.")
            # Left in place, a damaged file would displace the sound one at the next save.
            self._ranks.from_root(partial(path.replace, self.folder / files.RESTART))
            return search
        with self._ranks.watch.together():
            if faults:
                raise InputError(f"cannot resume: {', and '.join(faults)}")
        warn("The run had not saved anything yet, so it starts from the beginning.")
        return None

    def begin(self, search: Search, *, resumed: bool) -> None:
        with self._ranks.watch.together():
            if self._claim is not None:
                self._claim.clear(keep_progress=resumed)
                text = files.PROBLEM_HEADER + to_toml(self._problem)
                files.write_text(self.folder / files.PROBLEM, text)
                if self._mesh.origin:
                    files.write_bytes(self.folder / files.MESH, as_bytes(self._mesh))
                write_history(self.folder, search.history)
        if not resumed and isinstance(self._problem.control.initial, EarlierResult | GivenControl):
            self.save(search)  # it may have come from the files that were just removed

    def append(self, search: Search) -> None:
        if self._claim is not None:
            append_history(self.folder, search.history[-1])

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._saved_at >= self._problem.solver.save_every

    def save(self, search: Search) -> None:
        if len(search.history) != self._saved_rows:
            memory, discrete = search.save(), search.discrete
            content = {"problem": self._identity, "start": self._start, "search": memory.values}
            restart.save(self.folder, content, memory, discrete)
        self._saved_at, self._saved_rows = time.monotonic(), len(search.history)

    def _load(
        self, discrete: DiscreteProblem, path: Path, warn: Notify, inform: Notify
    ) -> Search | None:
        refusal = f"cannot resume the run in {self.folder}, because the problem has changed:"
        with self._ranks.watch.together():
            file = restart.Restart(path)
            if changes := differences(file.content["problem"], self._identity):
                raise InputError("\n  ".join([refusal, *changes]))
            memory = file.memory(discrete)
        saved = memory.values
        if file.content["start"] != self._start:
            if len(saved["history"]) == 1:
                inform("The run had taken no step, so it begins again from the new start.")
                return None
            warn("A resumed run ignores the new control.initial and control.perturbation.")
        if discrete.variables.stage is not None:
            discrete.variables.stage = saved.get("stage") or 0
        search = Search(discrete, memory.vectors.pop("control"), inform)
        # Callables, Functions and boundary groups can change without a trace in the keys.
        first_cost, cost = saved["history"][0][1], saved["history"][-1][1]
        same = math.isclose(search.point.cost, cost, rel_tol=1e-6, abs_tol=1e-14 * abs(first_cost))
        with self._ranks.watch.together():
            if search.point.stable and not same:
                raise InputError(
                    f"{refusal} its data give the saved control a cost of "
                    f"{search.point.cost:.10g} instead of {cost:.10g}"
                )
        search.restore(memory)
        self._saved_rows = len(search.history) if saved["method"] == discrete.strategy.method else 0
        return search


@contextmanager
def claimed(
    folder: Path | None, ranks: Ranks, *, resume: bool, overwrite: bool
) -> Iterator[files.Claim | None]:
    """Rank 0 holds the claim; the others get None."""
    claim = None
    try:
        with ranks.watch.together():
            if folder is not None and ranks.is_root:
                claim = files.Claim(folder, resume=resume, overwrite=overwrite)
        yield claim
    finally:
        if claim is not None:
            claim.close()
