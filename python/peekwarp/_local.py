"""Sequential runs of a model in Python, in the caller's own process and thread. A debugger sees their handlers."""

from __future__ import annotations

import contextlib
import json
import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from datetime import timedelta
from typing import Any

from . import _failures, _interrupts, _native, _outcome
from ._adapter import Adapter
from ._errors import InputError, RunError
from ._progress import PERIOD, Bar
from ._streams import Streams
from ._subject import AnyPath

# After Ctrl-C, an event that lasts so much longer is taken for endless.
PATIENCE = 1.0


@dataclass
class Settings:
    end: float | None = None
    seed: int | None = None
    warm_up: float | None = None
    max_wall: timedelta | None = None
    snapshot: AnyPath | None = None
    trace: bool = False
    streams: bool = True


NAMES = {field.name for field in fields(Settings)}


def suits(options: Mapping[str, Any]) -> bool:
    """Whether these ask for one worker, and for nothing that only the command line has."""
    has_cores = sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1
    workers = options.get("workers", 2 if has_cores else 1)
    is_alone = options.get("backend", "sequential" if workers == 1 else None) == "sequential"
    max_wall = options.get("max_wall", 1)
    has_seconds = isinstance(max_wall, int | float) and 0 < max_wall < 1e9
    return is_alone and has_seconds and set(options) <= {*NAMES, "workers", "backend", "progress", "preempt"}


class Local:
    """One run's ties to the interpreter."""

    def __init__(self, adapter: Adapter, options: Mapping[str, Any]) -> None:
        self.adapter, self.watch = adapter, _native.Watch()
        self.settings = Settings(**{name: options[name] for name in NAMES & set(options) - {"max_wall"}})
        self.settings.max_wall = timedelta(seconds=options["max_wall"]) if "max_wall" in options else None
        self.progress: bool | None = options.get("progress")
        self.raised: BaseException | None = None
        self.kept: tuple[Any, list[Any]] = (None, [])
        adapter.explain = self._keep_exception
        adapter.keep_outcome(self._keep_outcome)

    def _keep_exception(self, error: BaseException, method: str, id: int | None, time: float) -> tuple[str, str]:
        self.raised = self.raised or _failures.mark(error, _failures.Failure(method, id, time))
        return repr(error), method

    def _keep_outcome(self, results: Any, states: list[Any]) -> None:
        self.kept = (results, states)

    def outcome(self, summary: str, has_streams: bool = True) -> _outcome.Run:
        streams = Streams(self.watch.streams()) if has_streams and self.settings.streams else None
        return _outcome.from_json(self.adapter.name, json.loads(summary), *self.kept, streams)

    @contextlib.contextmanager
    def raising(self) -> Iterator[None]:
        """Raises the model's own exception in place of the runtime's account of it."""
        self.raised = None
        _failures.take_unpicklable()
        try:
            yield
        except (RunError, InputError) as error:
            why = _failures.take_unpicklable()
            own = self.raised or (RunError(why) if why else error)
        else:
            return
        raise own

    @contextlib.contextmanager
    def running(self) -> Iterator[threading.Event]:
        """Also shows progress and answers Ctrl-C, which sets the event."""
        bar, is_over = Bar(self.adapter.name, self.progress), threading.Event()
        helpers: list[threading.Thread] = []

        def show() -> None:
            while not is_over.wait(PERIOD):
                share, time, rate = self.watch.progress()
                if rate:
                    bar.show(share, f"time {time:.6g}, {rate:,.0f} events/s")

        def insist() -> None:
            if not is_over.wait(PATIENCE):
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)

        def begin(work: Any) -> None:
            helpers.append(threading.Thread(target=work, name="peekwarp", daemon=True))
            helpers[-1].start()

        def end() -> None:
            self.watch.set_interrupted(True)
            begin(insist)

        self.watch.set_interrupted(False)
        # Also with no bar. Before 3.13, a Ctrl-C that lands on one of the runtime's threads is noticed only when the
        # main thread next gives up the GIL.
        begin(show)
        try:
            with self.raising(), _interrupts.orderly(end) as pressed:
                yield pressed
        finally:
            is_over.set()
            for helper in helpers:
                helper.join()
            bar.close()
