"""The check's rates on further draws, which played no part in the design of its rules."""

from benchmarks.check import CHANNELS, DRAWS, study

FIRST = 1000


def main() -> None:
    study(range(FIRST, FIRST + DRAWS), range(FIRST, FIRST + CHANNELS))
