"""A parameter study can run in one process."""

import json

from support import HELPERS, run_python


def test_300_problems_leak_neither_memory_nor_communicators():
    run = run_python(HELPERS / "many_solves.py", 300)
    assert run.returncode == 0, run.stderr
    growth = json.loads(run.stdout)
    assert (growth["communicators"], growth["files"]) == (0, 0)
    assert growth["megabytes"] < 10
