"""What a study says, and what it lets its runs say."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from bcp_dolfinx.running.driver import logger
from bcp_dolfinx.runtime.grid import Ranks

_progress = logger.getChild("studies")  # its records pass by the filters of its parent


def announce(ranks: Ranks, text: str) -> None:
    if ranks.is_root:
        _progress.info(text)


def warn(ranks: Ranks, text: str) -> str:
    if ranks.is_root:
        logger.warning(text)
    return text


def outcome_text(summary: Mapping[str, Any]) -> str:
    cost, count = summary["cost"]["total"], summary["iterations"]
    return (
        summary["status"]
        + (f" after {count} iterations" if count else "")
        + ("" if cost is None else f", cost {cost:.8g}")
    )


@contextmanager
def held_back() -> Iterator[list[logging.LogRecord]]:
    """For the warnings of a run whose result may not be the one that the user gets."""
    held: list[logging.LogRecord] = []
    with _filtered(held.append):
        yield held


def release(held: list[logging.LogRecord]) -> None:
    for record in held:
        logger.handle(record)


@contextmanager
def labelled(label: str) -> Iterator[None]:
    def add_label(record: logging.LogRecord) -> bool:
        record.msg, record.args = f"{label}: {record.getMessage()}", ()
        return True

    with _filtered(add_label):
        yield


@contextmanager
def _filtered(passes: Callable[[logging.LogRecord], Any]) -> Iterator[None]:
    logger.filters.insert(0, passes)  # the innermost study decides first
    try:
        yield
    finally:
        logger.removeFilter(passes)
