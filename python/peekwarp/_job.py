"""Takes a model to the processes that run it, also one that a script or a notebook has defined."""

from __future__ import annotations

import contextlib
import enum
import functools
import io
import marshal
import os
import pickle
import sys
import types
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from . import _failures, _parameters
from ._adapter import Adapter
from ._errors import InputError
from ._model import Model
from ._reach import CACHED, Reach

# For each parameter that is swept: its values, by what stands for them on the command line.
Choices = Mapping[str, Mapping[Any, Any]]

is_loading = False


@dataclass
class Variable:
    """An attribute of a module or class that workers import. The caller may have changed it since its own import."""

    owner: types.ModuleType | type
    name: str
    # None for a function of `__main__`.
    pickled: bytes | None
    # That function, or the value's class. This may be of `__main__` too, which the pickle only names.
    code: type | types.FunctionType

    @staticmethod
    def all_of(reach: Reach) -> Iterator[Variable]:
        for owner, name in reach.attributes:
            module = owner.__module__ if isinstance(owner, type) else owner.__name__
            if module != "__main__" and not isinstance(owner, enum.EnumMeta):
                value = vars(owner)[name]
                if isinstance(value, types.FunctionType) and value.__module__ == "__main__":
                    yield Variable(owner, name, None, value)
                    continue
                with contextlib.suppress(Exception):  # Each worker keeps its own, as of a lock.
                    yield Variable(owner, name, pickle.dumps(value), type(value))

    def restore(self) -> None:
        """One that has not changed keeps its identity."""
        with contextlib.suppress(Exception):
            if pickle.dumps(vars(self.owner)[self.name]) == self.pickled:
                return
        setattr(self.owner, self.name, self.code if self.pickled is None else pickle.loads(self.pickled))


@dataclass
class Job:
    folder: str
    model: Model
    # Those of the model, if it is made anew for a sweep.
    arguments: dict[str, Any]
    choices: Choices
    keeps_outcome: bool
    variables: list[Variable]

    def adapter_for(self, values: Mapping[str, Any]) -> Adapter:
        changes = {key: own[values[key]] for key, own in self.choices.items() if values.get(key) is not None}
        model = _parameters.construct(type(self.model), self.arguments | changes) if changes else self.model
        adapter = Adapter(model)
        adapter.explain = _failures.explain_with_pickle
        if self.keeps_outcome:
            adapter.keep_outcome(self._keep)
        return adapter

    def _keep(self, results: Any, states: list[Any]) -> None:
        with open(os.path.join(self.folder, "outcome"), "wb") as file:
            for what, value in (("the results do", results), ("a final state does", states)):
                try:
                    pickle.dump(value, file)
                except (pickle.PicklingError, TypeError, AttributeError) as why:
                    raise pickle.PicklingError(f"{what} not pickle: {why}") from None

    def outcome(self) -> tuple[Any, bytes]:
        """The results, and the pickle of the states."""
        with open(os.path.join(self.folder, "outcome"), "rb") as file:
            return pickle.load(file), file.read()


def write(folder: str, adapter: Adapter, choices: Choices, keeps_outcome: bool) -> Job:
    """Writes the files that `_serving.serve_job` reads."""
    if is_loading:
        raise InputError(
            'a module starts a run while a worker imports it for its model: put that under `if __name__ == "__main__":`'
        )
    arguments = _parameters.required_arguments(adapter.model) if choices else {}
    reach = Reach(adapter.model)
    job = Job(folder, adapter.model, arguments, choices, keeps_outcome, list(Variable.all_of(reach)))
    files = {
        "offer": marshal.dumps((adapter.name, adapter.shares_state, list(choices))),
        "path": marshal.dumps([os.path.abspath(path) for path in sys.path]),
        "job": _dump(job),
        "code": reach.code_as_bytes(),
    }
    for name, data in files.items():
        with open(os.path.join(folder, name), "wb") as file:
            file.write(data)
    return job


@functools.cache
def load(folder: str) -> Job:
    global is_loading
    with open(os.path.join(folder, "path"), "rb") as file:
        sys.path[:] = marshal.load(file)
    main = sys.modules["__main__"] = types.ModuleType("__main__")
    is_loading = True
    try:
        with open(os.path.join(folder, "job"), "rb") as file:
            unpickler = pickle.Unpickler(file)
            job: Job = unpickler.load()
            # The pickles of states and events name their classes by these.
            for name, defined in unpickler.load():
                defined.__qualname__ = name
                if "." not in name:
                    setattr(main, name, defined)
        for variable in job.variables:
            variable.restore()
    finally:
        is_loading = False
    return job


def _dump(job: Job) -> bytes:
    """Its pickle, and then that of the classes and functions of `__main__` that it has taken along."""
    import cloudpickle

    main, defined = sys.modules["__main__"], list[tuple[str, Any]]()

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, obj: Any) -> Any:
            if isinstance(obj, types.CodeType):  # cloudpickle drops the name of its file, which tracebacks need.
                return marshal.loads, (marshal.dumps(obj),)
            if not isinstance(obj, (type, types.FunctionType, CACHED)):
                return super().reducer_override(obj)
            if getattr(obj, "__module__", None) == "__main__" and "<locals>" not in obj.__qualname__:
                defined.append((obj.__qualname__, obj))
                if isinstance(obj, CACHED):  # Its own pickle has only its name.
                    return _cached, (obj.__wrapped__, obj.cache_parameters())
            return super().reducer_override(obj)

    file = io.BytesIO()
    pickler = Pickler(file)
    try:
        pickler.dump(job)
        pickler.dump([(name, obj) for name, obj in defined if _look_up(main, name) is obj])
    except Exception as why:
        raise InputError(
            f"{type(job.model).__name__} cannot go to other processes, since it or a global that it uses does "
            f'not pickle: {why}. With backend="sequential" it stays in this one'
        ) from why
    return file.getvalue()


def _look_up(owner: Any, dotted: str) -> Any:
    for name in dotted.split("."):
        owner = getattr(owner, name, None)
    return owner


def _cached(function: types.FunctionType, settings: dict[str, Any]) -> Any:
    return functools.lru_cache(**settings)(function)
