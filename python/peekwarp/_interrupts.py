"""Ctrl-C, while a run goes on."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType


@contextlib.contextmanager
def orderly(end: Callable[[], object]) -> Iterator[threading.Event]:
    """Has the first Ctrl-C call `end` and set the event. The second raises `KeyboardInterrupt`."""
    pressed = threading.Event()

    def on_ctrl_c(_signal: int, _frame: FrameType | None) -> None:
        if pressed.is_set():
            raise KeyboardInterrupt
        pressed.set()
        end()

    is_main = threading.current_thread() is threading.main_thread()
    is_ours = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if is_ours:
        signal.signal(signal.SIGINT, on_ctrl_c)
    try:
        yield pressed
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
