"""A failure on a rank other than 0 ends the job with its cause, and spoils no saved work."""

import pytest
from command_line import call, channel, history, summary
from support import HELPERS, run_python

CG = {"solver__method": "cg"}
MISHAPS = {
    "exception": (6, "ZeroDivisionError: injected fault"),
    "divergence": (80, "the state solver did not converge"),
    "full_disk": (22, "restart.bcp: No space left on device"),
}


@pytest.fixture(scope="module")
def straight(tmp_path_factory):
    folder = tmp_path_factory.mktemp("straight")
    assert call(channel(folder, **CG)).status == 0
    return summary(folder)


def fail(folder, kind, count, groups, *options):
    arguments = channel(folder, "--time-groups", groups, *options, solver__save_every=0, **CG)
    job = run_python(HELPERS / "mishaps.py", kind, count, *arguments, ranks=2, timeout=120)
    assert job.returncode == 1, job.stderr
    return job.stderr


@pytest.mark.parametrize("groups", [2, 1], ids=["split in time", "split in space"])
@pytest.mark.parametrize("kind", MISHAPS)
def test_failure_in_mid_run(tmp_path, straight, kind, groups):
    count, cause = MISHAPS[kind]
    options = ["-state_ksp_type", "cg"] if kind == "divergence" else []
    message = fail(tmp_path, kind, count, groups, *options)
    assert cause in message
    if kind != "exception":
        assert "Traceback" not in message
        assert message.count(cause) == 1
    assert not (tmp_path / "summary.json").exists()

    before = history(tmp_path)
    resumed = call(channel(tmp_path, "--resume", **CG))
    assert resumed.status == 0
    assert summary(tmp_path)["check"]["doubts"] == straight["check"]["doubts"]
    assert resumed.err.count("warning:") == len(straight["warnings"])
    assert len(before) > 2
    assert history(tmp_path)[: len(before) - 1] == before[:-1]
    assert summary(tmp_path)["cost"]["total"] == pytest.approx(straight["cost"]["total"], rel=1e-10)


def test_failure_while_the_group_builds_its_solvers(tmp_path):
    assert "out of memory" in fail(tmp_path / "run", "set_up_exception", 0, 1)
