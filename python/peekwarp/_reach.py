"""Finds the user's code that a model can reach, and the variables outside its states that this code names."""

from __future__ import annotations

import contextlib
import dis
import os
import sys
import types
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._model import Model

CACHED: type[Any] = type(cache(len))
CALLABLES = (types.FunctionType, types.MethodType, staticmethod, classmethod, property, partial, CACHED)
LIBRARIES = (os.path.dirname(os.__file__) + os.sep, os.path.dirname(__file__) + os.sep, "<frozen")


def is_own(module: str | None, file: str | None, model_module: str) -> bool:
    """Whether code is the user's, and not a library's. The model's own package may be installed."""
    if (module or "").partition(".")[0] in (model_module.partition(".")[0], "__main__"):
        return True
    return file is not None and not file.startswith(LIBRARIES) and "-packages" + os.sep not in file


class Reach:
    def __init__(self, model: Model) -> None:
        self.own_module = type(model).__module__
        self.codes: list[types.CodeType] = []
        # By a phrase such as "the global `total`": what gives its present value.
        self.variables: dict[str, Callable[[], Any]] = {}
        # Those of them that are a module's or a class's: that, and their name.
        self.attributes: set[tuple[types.ModuleType | type, str]] = set()
        self.seen: set[int] = set()
        for value in (type(model), *vars(model).values()):
            self._visit(value, ())

    def code_as_bytes(self) -> bytes:
        """It changes when the code does, and not when that moves."""
        scalars = (int, float, str)
        parts = [(c.co_code, c.co_names, [k for k in c.co_consts if isinstance(k, scalars)]) for c in self.codes]
        return repr(parts).encode()

    def _is_own(self, module: str | None) -> bool:
        return is_own(module, getattr(sys.modules.get(module or ""), "__file__", None), self.own_module)

    def _watch(self, phrase: str, get: Callable[[], Any], names: tuple[str, ...]) -> bool:
        """Says whether it is a variable, and not code."""
        value = get()
        is_variable = not isinstance(value, (*CALLABLES, type, types.ModuleType))
        if is_variable:
            self.variables.setdefault(phrase, get)
        self._visit(value, names)
        return is_variable

    def _watch_attribute(self, phrase: str, owner: types.ModuleType | type, name: str) -> None:
        if self._watch(phrase, partial(vars(owner).get, name), ()):
            self.attributes.add((owner, name))

    def _visit(self, value: Any, names: tuple[str, ...]) -> None:
        """Of a module, only the attributes with these `names` count."""
        if isinstance(value, types.ModuleType):
            for name in names if self._is_own(value.__name__) else ():
                if name in vars(value):
                    self._watch_attribute(f"the global `{value.__name__}.{name}`", value, name)
        elif not isinstance(value, (*CALLABLES, type)):
            self._visit(type(value), ())
        elif id(value) not in self.seen:
            self.seen.add(id(value))
            if isinstance(value, type):
                self._visit_class(value)
            elif isinstance(value, types.FunctionType) and self._is_own(value.__module__):
                self._visit_function(value)
            for inner in ("__func__", "__wrapped__", "fget", "func") if isinstance(value, CALLABLES) else ():
                self._visit(getattr(value, inner, None), ())

    def _visit_class(self, cls: type) -> None:
        if not self._is_own(cls.__module__):
            return
        for base in cls.__bases__:
            self._visit(base, ())
        for name in list(vars(cls)):
            if name.startswith("__annotate"):  # It holds the whole class.
                continue
            if name.startswith("_") and (name.endswith("_") or name == "_abc_impl"):
                self._visit(vars(cls)[name] if isinstance(vars(cls)[name], CALLABLES) else None, ())
            else:
                self._watch_attribute(f"the class attribute `{cls.__name__}.{name}`", cls, name)

    def _visit_function(self, function: types.FunctionType) -> None:
        codes = list(_nested(function.__code__))
        self.codes.extend(codes)
        names = tuple(name for code in codes for name in code.co_names)
        module = sys.modules.get(function.__globals__.get("__name__", ""))
        for instruction in (one for code in codes for one in dis.get_instructions(code)):
            if instruction.opname in ("LOAD_GLOBAL", "STORE_GLOBAL"):
                name = instruction.argval
                is_variable = self._watch(f"the global `{name}`", partial(function.__globals__.get, name), names)
                if is_variable and module and name in vars(module):
                    self.attributes.add((module, name))
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # The cell is empty.
                self._watch(f"the outer variable `{name}`", partial(getattr, cell, "cell_contents"), names)
        if function.__defaults__ and function.__name__ != "__init__":
            phrase = f"a default argument of `{function.__qualname__}`"
            self._watch(phrase, partial(getattr, function, "__defaults__"), ())


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)
