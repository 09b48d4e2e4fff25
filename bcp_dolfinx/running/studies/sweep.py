"""One result for each value of a key, and a table of them."""

import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from bcp_dolfinx.errors import BcpError, InputError
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.tables import write_table
from bcp_dolfinx.problem import Problem
from bcp_dolfinx.running.studies import records
from bcp_dolfinx.running.studies.accuracy import Refinement
from bcp_dolfinx.running.studies.job import Job, has_usable_control
from bcp_dolfinx.running.studies.members import (
    Summary,
    check_members,
    complete,
    making_members,
    member_of,
    write_problem,
)
from bcp_dolfinx.running.studies.messages import announce, labelled, outcome_text, warn
from bcp_dolfinx.running.studies.sweep_values import SweepValues
from bcp_dolfinx.running.studies.teams import Outcome, outcome_of, share

FAILED, NOT_RUN = "failed", "not-run"
# These change how the optimum is sought, which a neighbour's optimum would hide.
_KEYS_OF_THE_SEARCH = ("solver", "control.initial", "control.perturbation")


class Sweep:
    """`job` has the folder and the ranks, and the first of `problems`."""

    def __init__(self, job: Job, values: SweepValues, problems: Sequence[Problem]) -> None:
        assert job.folder is not None
        self._job, self._folder, self._values, self._problems = job, job.folder, values, problems
        self._folders = [job.folder / name for name in values.folder_names()]
        self._outcomes: list[Outcome] = [None] * len(problems)

    def solve(self, overwrite: bool) -> list[str]:
        """The status of each value."""
        ranks = self._job.ranks
        with self._job.holding_folder(overwrite) as held:
            ranks.from_root(self._check_folder)
            with making_members(held) as job:
                members = list(map(partial(member_of, job), self._folders, self._problems))
                check_members(job, members)
                ranks.from_root(self._lay_out)
                if self._is_chain():
                    self._follow_chain(members)
                else:
                    self._outcomes = share(job, self._folder, members, self._solve_member)
                return self._conclude()

    def _check_folder(self) -> None:
        folder, key = self._folder, self._values.key
        saved = records.read_json(folder / records.SWEEP).get("key")
        if self._job.resume and saved != key and records.has_progress(folder):
            held = f"a sweep of {saved}" if saved else "a single run"
            raise InputError(f"cannot resume a sweep of {key}: the folder {folder} holds {held}")
        for name in (records.SWEEP, records.SWEEP_TABLE, records.SWEEP_PICTURE):
            if (folder / name).exists() and not records.is_sweep(folder):
                raise InputError(
                    f"{folder / name} was not written by a sweep, and this one would replace it. "
                    "Choose another result folder."
                )

    def _lay_out(self) -> None:
        """Every member gets its problem now, so that the folder alone is enough to resume."""
        for folder, problem in zip(self._folders, self._problems, strict=True):
            if not records.has_progress(folder):
                records.write_record(folder, {})
                write_problem(folder / files.PROBLEM, problem)
        names, values = [folder.name for folder in self._folders], self._values
        description = {"format": 1, "key": values.key, "members": names, "values": values.texts}
        files.write_text(self._folder / records.SWEEP, json.dumps(description, indent=2) + "\n")
        with files.writing(self._folder):
            for name in (files.REPORT, records.SWEEP_PICTURE):
                (self._folder / name).unlink(missing_ok=True)
        self._write_table()

    def _is_chain(self) -> bool:
        """Whether each value can start from the one before. If not, they are independent."""
        return (
            self._job.invocation.optimise
            and not self._values.key.startswith(_KEYS_OF_THE_SEARCH)
            and len(set(map(_domain_of_control, self._problems))) == 1
        )

    def _follow_chain(self, members: Sequence[Job]) -> None:
        neighbour: Path | None = None
        for index, member in enumerate(members):
            if index and member.must_stop():
                return
            outcome = None
            if neighbour is not None:
                # Any perturbation stays, since the neighbour's optimum may be a saddle here.
                warm = member.but(start={"control.initial": {"result": neighbour}})
                outcome = outcome_of(warm, partial(self._solve_member, index, warm))
            if outcome is None or self._failed_to_start(index, outcome):
                cold = member if outcome is None else member.but(resume=False)
                outcome = outcome_of(cold, partial(self._solve_member, index, cold))
            if isinstance(outcome, dict) and has_usable_control(outcome):
                neighbour = member.folder
            self._outcomes[index] = outcome
            member.ranks.from_root(self._write_table)

    def _failed_to_start(self, index: int, outcome: Summary | BcpError) -> bool:
        if isinstance(outcome, BcpError):
            return not self._job.ranks.from_root(lambda: records.has_progress(self._folders[index]))
        return not has_usable_control(outcome)

    def _solve_member(self, index: int, member: Job) -> Summary:
        with labelled(label := self._values.label(index)):
            summary = complete(member, lambda job: Refinement(job).solve())
        announce(member.ranks, f"{label}: {outcome_text(summary)}.")
        return summary

    def _conclude(self) -> list[str]:
        ranks = self._job.ranks
        statuses = ranks.from_root(self._write_table)
        errors = {i: error for i, error in enumerate(self._outcomes) if isinstance(error, BcpError)}
        with ranks.watch.together():
            if len(errors) == len(statuses) and len(set(map(str, errors.values()))) == 1:
                raise errors[0]  # the fault is not the value's
        for index, error in errors.items():
            warn(ranks, f"{self._values.label(index)} failed: {error}")
        if left := sum(status in (NOT_RUN, "interrupted") for status in statuses):
            warn(ranks, f"{left} of {len(statuses)} values did not finish. Go on with --resume.")
        return statuses

    def _write_table(self) -> list[str]:
        summaries: list[Summary] = [
            {"status": FAILED}
            if isinstance(outcome, BcpError)
            else outcome or records.read_json(folder / files.SUMMARY) or {"status": NOT_RUN}
            for outcome, folder in zip(self._outcomes, self._folders, strict=True)
        ]
        names = list(dict.fromkeys(q.name for problem in self._problems for q in problem.quantity))
        head, rows = ["value", "status", "cost"], []
        for value, summary in zip(self._values.parsed(), summaries, strict=True):
            figures = [summary.get("quantities", {}).get(name) for name in names]
            rows.append([value, summary["status"], summary.get("cost", {}).get("total"), *figures])
        titles = [f"quantity {name}" if name in head else name for name in names]
        write_table(self._folder / records.SWEEP_TABLE, head + titles, rows)
        return [summary["status"] for summary in summaries]


def _domain_of_control(problem: Problem) -> tuple[object, ...]:
    mesh, time, names = problem.mesh, problem.time, tuple(a.name for a in problem.actuator)
    place = mesh.rectangle, mesh.box, mesh.file, mesh.scale
    variables = tuple((variable.name, variable.varies) for variable in problem.variable)
    return *place, time.end, time.steady, problem.control.kind, names, variables
