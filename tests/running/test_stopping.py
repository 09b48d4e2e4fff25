"""Signals and the time limit save the best iterate and give status 3."""

import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import psutil
import pytest
from command_line import call, channel, contents, history, summary
from support import child_environment, python_command

# Thousands of iterations, so that the run outlasts whatever is done to it.
ENDLESS = ["example2", "--level", "4", "--set", "solver.tolerance=1e-13", "--no-plots"]


@contextmanager
def running(folder, ranks=1):
    """A run that has got past its second iteration."""
    command = python_command("-m", "bcp_dolfinx.run", *ENDLESS, "-o", folder, ranks=ranks)
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=child_environment(), text=True, **pipes) as job:
        try:
            assert any(line.startswith("iteration    2") for line in job.stdout), job.stderr.read()
            yield job
        finally:
            if job.poll() is None:
                for process in [*psutil.Process(job.pid).children(recursive=True), job]:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()


def assert_stopped_and_saved(job, folder):
    assert job.wait(120) == 3
    assert "Traceback" not in job.stderr.read()
    found, rows = summary(folder), history(folder)
    assert found["status"] == "interrupted"
    assert found["cost"]["total"] == min(row["cost"] for row in rows) < found["initial_cost"]
    assert (folder / "solution.xdmf").exists()

    limit = f"solver.max_iterations={len(rows)}"
    assert call(["--resume", "-o", folder, "--no-plots", "--set", limit]).status == 3
    assert history(folder)[:-1] == rows


def launcher_forwards_signals():
    version = subprocess.run([python_command(ranks=2)[0], "--version"], capture_output=True)
    return b"HYDRA" in version.stdout


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM"])
def test_signal(tmp_path, number, ranks):
    if ranks > 1 and not launcher_forwards_signals():
        pytest.skip("this launcher kills its ranks instead of passing the signal on")
    with running(tmp_path, ranks) as job:
        job.send_signal(number)
        assert_stopped_and_saved(job, tmp_path)


def test_signal_to_one_rank_other_than_0(tmp_path):
    with running(tmp_path, 2) as job:
        for process in psutil.Process(job.pid).children(recursive=True):
            if "1" in map(process.environ().get, ("PMI_RANK", "PMIX_RANK")):
                process.send_signal(signal.SIGUSR1)
        assert_stopped_and_saved(job, tmp_path)


def test_run_keeps_its_folder_and_outlives_a_closed_pipe(tmp_path):
    with running(tmp_path) as job:
        job.stdout.close()
        problem = contents(tmp_path)["problem.toml"]
        for options in ([], ["--overwrite"], ["--resume"]):
            second = call(channel(tmp_path, *options))
            assert second.status == 2
            assert "another run is using the folder" in second.err
        assert contents(tmp_path)["problem.toml"] == problem
        while job.poll() is None and (tmp_path / "history.csv").read_text().count("\n") < 25:
            time.sleep(0.05)
        job.terminate()
        assert_stopped_and_saved(job, tmp_path)


def test_time_limit_belongs_to_one_job(tmp_path):
    stopped = call(channel(tmp_path, "--time-limit", "1e-6"))
    assert (stopped.status, summary(tmp_path)["status"]) == (3, "interrupted")
    assert "--resume" in stopped.err
    assert call(["--resume", "-o", tmp_path, "--no-plots"]).status == 0
