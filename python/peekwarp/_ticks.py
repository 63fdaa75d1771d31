"""Answers the signal of the card and the timer, between two bytecodes, by raising `Doomed` in a doomed handler."""

from __future__ import annotations

import signal
import sys
import time
from types import CodeType, FrameType

from ._native import Doomed, must_leave
from ._reach import is_own

# For so many seconds a doomed handler is left only from the user's own code. A library that is cut short could
# keep a broken cache, which no rollback repairs. Its `finally` blocks then get as long.
GRACE = 0.1


def answer(model_module: str, outermost: CodeType) -> None:
    """From now on. No frame outside that of `outermost` is the model's."""
    waits_since: float | None = None

    def on_tick(_signal: int, frame: FrameType | None) -> None:
        nonlocal waits_since
        now = time.monotonic()
        if not must_leave():
            waits_since = None
        elif frame and may_leave(frame, is_overdue=waits_since is not None and now > waits_since + GRACE):
            waits_since = None
            raise Doomed
        elif waits_since is None:
            waits_since = now

    def may_leave(frame: FrameType, is_overdue: bool) -> bool:
        module, file = frame.f_globals.get("__name__"), frame.f_code.co_filename
        is_leaving = isinstance(sys.exc_info()[1], Doomed)
        if not is_overdue and (is_leaving or not is_own(module, file, model_module)):
            return False
        outer: FrameType | None = frame
        while outer and outer.f_code is not outermost:
            # A module would stay half imported, and a destructor's exception would be printed.
            if outer.f_code.co_filename.startswith("<frozen importlib") or outer.f_code.co_name == "__del__":
                return False
            outer = outer.f_back
        return True

    signal.signal(signal.SIGURG, on_tick)
    signal.siginterrupt(signal.SIGURG, False)
