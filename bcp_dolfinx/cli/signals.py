"""Turns a request to stop into a flag that the run looks at between iterations."""

import os
import signal
import time
from contextlib import suppress
from types import FrameType

from bcp_dolfinx.runtime.launcher import launcher_rank

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
# A launcher may forward a signal that the terminal or the scheduler has already delivered.
_ECHO_SECONDS = 1.0
_STOPPING = b"\nSaving and stopping after this iteration. A further Ctrl-C stops without saving.\n"


def stop_at_once() -> None:
    """For work that has nothing to save."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_DFL)


class StopRequest:
    def __init__(self) -> None:
        self._since: float | None = None

    def listen(self) -> None:
        for number in _SIGNALS:
            signal.signal(number, self._handle)

    def __bool__(self) -> bool:
        return self._since is not None

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self._since is None:
            self._since = time.monotonic()
            if number == signal.SIGINT and launcher_rank() == 0:
                with suppress(OSError):
                    os.write(2, _STOPPING)  # sys.stderr may be in the middle of a write
        elif number == signal.SIGINT and time.monotonic() - self._since > _ECHO_SECONDS:
            # Files are replaced atomically, so this is safe.
            stop_at_once()
            signal.raise_signal(number)
