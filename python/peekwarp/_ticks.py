"""Answers the signal of the card and the timer, between two bytecodes, by raising `Doomed` in a doomed handler."""

from __future__ import annotations

import signal
from types import CodeType, FrameType

from ._native import Doomed, must_leave
from ._reach import is_own

# For so many ticks a doomed handler is left only from the user's own code. A library that is cut short could
# keep a broken cache, which no rollback repairs.
LIBRARY_TICKS = 20


def answer(model_module: str, outermost: CodeType) -> None:
    """From now on. No frame outside that of `outermost` is the model's."""
    waited = 0

    def on_tick(_signal: int, frame: FrameType | None) -> None:
        nonlocal waited
        if not must_leave():
            waited = 0
        elif frame and may_leave(frame):
            waited = 0
            raise Doomed
        else:
            waited += 1

    def may_leave(frame: FrameType) -> bool:
        module, file = frame.f_globals.get("__name__"), frame.f_code.co_filename
        if waited < LIBRARY_TICKS and not is_own(module, file, model_module):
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
