"""A tiny problem for studies, and ways to cut them short."""

import itertools
from contextlib import contextmanager
from unittest import mock

import pytest
from command_line import settings
from support import TESTS

from bcp_dolfinx import load_problem
from bcp_dolfinx.running.driver import Run
from bcp_dolfinx.running.recorder import Recorder
from bcp_dolfinx.running.search import Search

STIRRING = TESTS / "problems" / "stirring.toml"


def _dotted(keys):
    return {key.replace("__", "."): value for key, value in keys.items()}


def stirring(**keys):
    """`a__b=c` stands for the key a.b."""
    return load_problem(STIRRING, _dotted(keys))


def stirring_command(folder, *options, **keys):
    return [STIRRING, "-o", folder, "--no-plots", *settings(_dotted(keys)), *options]


def names(folder):
    return sorted(path.name for path in folder.iterdir() if path.is_dir())


class Killed(BaseException):
    """Like a signal, this passes every handler."""


@contextmanager
def killed_at_step(count):
    """The run saves before every step."""
    calls, step = itertools.count(1), Search.step

    def step_or_die(search):
        if next(calls) == count:
            raise Killed
        return step(search)

    always = mock.patch.object(Recorder, "is_due", True)
    with always, mock.patch.object(Search, "step", step_or_die), pytest.raises(Killed):
        yield


@contextmanager
def watching_runs(before=None):
    """Lists the runs as (problem, options). `before` gets the same, and may raise."""
    runs, execute = [], Run.execute

    def watched(run):
        runs.append((run._planned.problem, run._request))
        if before is not None:
            before(*runs[-1])
        return execute(run)

    with mock.patch.object(Run, "execute", watched):
        yield runs
