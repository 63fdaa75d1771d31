"""In the process of a `verify`: watches all that a handler can change besides its state."""

from __future__ import annotations

import functools
import io
import json
import os
import pickle
import sys
import types
from collections.abc import Callable
from typing import Any, NoReturn

from . import _parameters
from ._adapter import Adapter
from ._native import Context
from ._plain import describe
from ._reach import Reach

GLOBAL = "a global, which no rollback restores and no other worker sees. Keep it in the object's state"
SELF = "a changed `self`, which no rollback restores and no other worker sees. Keep it in the object's state"
RANDOM = "random numbers that no rollback takes back. Draw from `cx.rng`"
EVENT = (
    "a changed event. The handler has only a copy, so its sender never sees the change. "
    "Make a new event, as with `dataclasses.replace`"
)


def watch(adapter: Adapter, since: float) -> None:
    """Has each `init`, and each event from the time `since` on, end the process if it breaks the rule."""
    watching = _Watch(adapter, since)
    adapter.init, adapter.handle = watching.init, watching.handle


def report(who: str, event: Any, difference: str, cause: str) -> str:
    """In the words of the runtime's own findings."""
    shown = "" if event is None else f"  event: {json.dumps(event):.200}\n"
    return f"{who} does not repeat\n{shown}  difference: {difference}\n  likely cause: {cause}"


class _Pickler(pickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        is_code = isinstance(obj, types.FunctionType | types.ModuleType | type) and obj is not int
        return (int, (id(obj),)) if is_code else NotImplemented


def _fingerprint(value: Any) -> object:
    file = io.BytesIO()
    try:
        _Pickler(file).dump(value)
    except Exception:
        return id(value), repr(value)
    return file.getvalue()


def _generators() -> dict[str, Callable[[], object]]:
    found: dict[str, Callable[[], object]] = {}
    if "random" in sys.modules:
        found["the module `random`"] = sys.modules["random"].getstate
    if numpy := sys.modules.get("numpy.random"):
        found["the module `numpy.random`"] = lambda: _fingerprint(numpy.get_state(legacy=False))
    return found


class _Watch:
    def __init__(self, adapter: Adapter, since: float) -> None:
        import random  # noqa: F401  A handler may import it only as it draws.

        self.model, self.since = adapter.model, since
        self.variables = Reach(self.model).variables
        self.own_init, self.own_handle = adapter.init, adapter.handle

    def init(self, cx: Context) -> Any:
        before = self.look()
        state = self.own_init(cx)
        self.compare(before, f"object {cx.id}'s `init` at time {cx.now!r}", None)
        return state

    def handle(self, state: Any, event: Any, cx: Context) -> None:
        if cx.now < self.since:
            self.own_handle(state, event, cx)
            return
        before, sent = self.look(), describe(event)
        self.own_handle(state, event, cx)
        who = f"object {cx.id}'s event at time {cx.now!r}"
        self.compare(before, who, sent)
        if (left := json.dumps(describe(event))) != json.dumps(sent):
            _fail(report(who, sent, f"it changed its event, to {left:.200}", EVENT))

    def look(self) -> dict[tuple[str, str], object]:
        """By what a change would be called, and its cause."""
        seen = {(f"it drew from {name}", RANDOM): get() for name, get in _generators().items()}
        for name, value in self.attributes().items():
            seen[f"it changed `self.{name}`", SELF] = _fingerprint(value)
        for phrase, get in self.variables.items():
            seen[f"it changed {phrase}", GLOBAL] = _fingerprint(get())
        return seen

    def attributes(self) -> dict[str, Any]:
        cls = type(self.model)
        slots = (name for base in cls.__mro__ for name in vars(base).get("__slots__", ()))
        found = {name: getattr(self.model, name, None) for name in slots} | vars(self.model)
        return {
            name: value
            for name, value in found.items()
            if name != _parameters.KEY and not isinstance(getattr(cls, name, None), functools.cached_property)
        }

    def compare(self, before: dict[tuple[str, str], object], who: str, event: Any) -> None:
        after = self.look()
        for key in (*before, *after):
            difference, cause = key
            # NumPy imports its generator at first use. The event's next run shows whether it draws.
            if before.get(key) != after.get(key) and (key in before or cause != RANDOM):
                _fail(report(who, event, difference, cause))


def _fail(finding: str) -> NoReturn:
    """The runtime would run the event again, and so hide the first change."""
    os.write(2, f"error: {finding}\n".encode())
    os._exit(1)
