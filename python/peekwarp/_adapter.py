"""A model as the native module takes it: checked, and with `None` for each method that it lacks."""

from __future__ import annotations

import inspect
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from . import _failures, _parameters
from ._errors import InputError
from ._model import Model
from ._native import Distribution

Method = Callable[..., Any]


class Adapter:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.name = name_of(type(model))
        self.objects = self._objects()
        self.end = self._time("end")
        self.start_time = self._time("start_time") or 0.0
        self.warm_up_time = self._time("warm_up_time") or 0.0
        self.sample_every = self._time("sample_every")
        self.shares_state = bool(getattr(model, "shares_state", False))
        self.distributions = list(_distributions([vars(model), *map(vars, type(model).__mro__)], 4))
        self.init: Method = self._required("init")
        self.handle: Method = self._required("handle")
        self.results = self._optional("results")
        self.finish = self._optional("finish")
        self.sample = self._optional("sample")
        self.priority = self._optional("priority")
        self.place = self._optional("place")
        self.explain: _failures.Explain = _failures.explain
        self.json: dict[str, Any] | None = None
        if self.sample and not hasattr(model, "sample_every"):
            raise InputError(f"{type(model).__name__} has `sample`, so it must set `sample_every`")

    def parameters(self) -> dict[str, Any]:
        if self.json is None:
            self.json = _parameters.as_json(_parameters.shown(self.model))
        return self.json

    def keep_outcome(self, keep: Callable[[Any, list[Any]], None]) -> None:
        """Has the end of the run give `keep` the results themselves, and the states."""

        def results(states: list[Any]) -> Any:
            summed = own(list(states)) if own else None
            keep(summed, states)
            return summed

        own, self.results = self.results, results

    def _setting(self, name: str) -> Any:
        value = getattr(self.model, name, None)
        return value() if inspect.ismethod(value) else value

    def _objects(self) -> int:
        value, cls = self._setting("objects"), type(self.model).__name__
        if value is None:
            raise InputError(f"{cls} must set `objects`, the number of its objects")
        if not hasattr(value, "__index__") or not 0 <= operator.index(value) < 2**32:
            raise InputError(f"`objects` of {cls} is {value!r:.60}, and must be an int from 0 to 2**32 - 1")
        return operator.index(value)

    def _time(self, name: str) -> float | None:
        value = self._setting(name)
        if value is not None and not hasattr(value, "__float__"):
            raise InputError(f"`{name}` of {type(self.model).__name__} is {value!r:.60}, and must be a time")
        return None if value is None else float(value)

    def _required(self, name: str) -> Method:
        method: Method = getattr(self.model, name)
        kinds = (inspect.isgeneratorfunction, inspect.iscoroutinefunction, inspect.isasyncgenfunction)
        if any(is_kind(method) for is_kind in kinds):
            raise InputError(
                f"`{name}` of {type(self.model).__name__} uses `yield` or `async`, and what waits so cannot be "
                "saved. To wait, send the object an event, and keep in its state what comes next"
            )
        return method

    def _optional(self, name: str) -> Method | None:
        """An attribute of that name which is not a method is the user's own."""
        own = getattr(type(self.model), name)
        is_method = callable(own) and own is not getattr(Model, name) and name not in vars(self.model)
        return self._required(name) if is_method else None


def name_of(cls: type) -> str:
    return cls.__name__.lower()


def _distributions(value: Any, depth: int) -> Iterable[Distribution]:
    if isinstance(value, Distribution):
        yield value
    elif depth and isinstance(value, list | tuple | Mapping):
        for item in value.values() if isinstance(value, Mapping) else value:
            if not isinstance(item, int | float | str):
                yield from _distributions(item, depth - 1)
