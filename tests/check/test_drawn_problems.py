"""Small problems drawn at random, each against a much finer replay."""

import importlib

from support import TESTS


def test_every_run_that_is_far_off_is_doubted(monkeypatch):
    monkeypatch.syspath_prepend(TESTS.parent)
    study = importlib.import_module("benchmarks.check")
    trials = [study.try_out(*study.draw(seed)) for seed in range(20)]
    bad = [trial for trial in trials if trial.error > study.BAD]
    good = [trial for trial in trials if trial.error < study.GOOD]
    assert len(bad) >= 3 and all(trial.doubts for trial in bad)
    assert sum(not trial.doubts for trial in good) > len(good) / 2
