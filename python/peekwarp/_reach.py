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
CONTAINERS = (dict, list, tuple, set, frozenset)
# A longer one is taken for data, and not searched for code.
MOST_ITEMS = 1000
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
        self.searched: set[tuple[int, tuple[str, ...]]] = set()
        for value in (type(model), *vars(model).values()):
            self._visit(value, ())

    def code_as_bytes(self) -> bytes:
        """It changes when the code or the plain values that it names do, and not when the code moves."""
        parts = sorted(repr((code.co_code, code.co_names, _plain(code.co_consts))) for code in self.codes)
        values = sorted((phrase, _plain(get())) for phrase, get in self.variables.items())
        return repr((parts, values)).encode()

    def _is_own(self, module: str | None) -> bool:
        return is_own(module, getattr(sys.modules.get(module or ""), "__file__", None), self.own_module)

    def _watch(self, phrase: str, get: Callable[[], Any], names: tuple[str, ...]) -> bool:
        """Says whether the caller may have given it another value: data or a function."""
        value = get()
        is_variable = not isinstance(value, (*CALLABLES, type, types.ModuleType))
        if is_variable:
            self.variables.setdefault(phrase, get)
        self._visit(value, names)
        return is_variable or isinstance(value, types.FunctionType)

    def _watch_attribute(self, phrase: str, owner: types.ModuleType | type, name: str, names: tuple[str, ...]) -> None:
        if self._watch(phrase, partial(vars(owner).get, name), names):
            self.attributes.add((owner, name))

    def _visit(self, value: Any, names: tuple[str, ...]) -> None:
        """Of a module, only the attributes with these `names` count."""
        if isinstance(value, (types.ModuleType, *CONTAINERS)):
            if (id(value), names) in self.searched:
                return
            self.searched.add((id(value), names))
        if isinstance(value, CONTAINERS) and len(value) <= MOST_ITEMS:
            for item in value.values() if isinstance(value, dict) else value:
                self._visit(item, names)
        if isinstance(value, types.ModuleType):
            for name in names if self._is_own(value.__name__) else ():
                if name in vars(value):
                    self._watch_attribute(f"the global `{value.__name__}.{name}`", value, name, names)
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
                self._watch_attribute(f"the class attribute `{cls.__name__}.{name}`", cls, name, ())

    def _visit_function(self, function: types.FunctionType) -> None:
        codes = list(_nested(function.__code__))
        self.codes.extend(codes)
        names = tuple(name for code in codes for name in code.co_names)
        module = sys.modules.get(function.__globals__.get("__name__", ""))
        for instruction in (one for code in codes for one in dis.get_instructions(code)):
            if instruction.opname in ("LOAD_GLOBAL", "STORE_GLOBAL"):
                name = instruction.argval
                may_differ = self._watch(f"the global `{name}`", partial(function.__globals__.get, name), names)
                if may_differ and module and name in vars(module):
                    self.attributes.add((module, name))
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # The cell is empty.
                self._watch(f"the outer variable `{name}`", partial(getattr, cell, "cell_contents"), names)
        if function.__defaults__ and function.__name__ != "__init__":
            phrase = f"a default argument of `{function.__qualname__}`"
            self._watch(phrase, partial(getattr, function, "__defaults__"), ())


def _plain(value: Any, depth: int = 8) -> str:
    """The same in every process. Of all but numbers, text and their containers, it has only the type."""
    if value is None or isinstance(value, (int, float, complex, str, bytes)):
        return repr(value)
    if depth == 0 or not isinstance(value, CONTAINERS):
        return type(value).__name__
    items = [_plain(item, depth - 1) for item in (value.items() if isinstance(value, dict) else value)]
    return f"[{','.join(sorted(items) if isinstance(value, (set, frozenset)) else items)}]"


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)
