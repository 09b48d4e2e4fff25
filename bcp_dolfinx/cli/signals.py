"""Turns a request to stop into a flag that the run looks at between iterations."""

import signal
import time
from types import FrameType

# A launcher may forward a signal that the terminal or the scheduler has already delivered.
_ECHO_SECONDS = 1.0


class StopRequest:
    def __init__(self) -> None:
        self._since: float | None = None
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
            signal.signal(number, self._handle)

    def __bool__(self) -> bool:
        return self._since is not None

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self._since is None:
            self._since = time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self._since > _ECHO_SECONDS:
            # A second Ctrl-C means now. Files are replaced atomically, so that is safe.
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
