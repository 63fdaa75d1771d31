"""Turns any value into one of JSON's types, in the same way in every process."""

from __future__ import annotations

import dataclasses
import enum
import json
import os
import types
from collections.abc import Mapping, Sequence, Set
from typing import Any

from . import _native

SCALARS = (type(None), bool, int, float, str)
# Their text says all.
TEXTUAL = {"Decimal", "Fraction", "complex", "UUID", "timedelta", "Timedelta", "Distribution"}
NATIVE = tuple(value for value in vars(_native).values() if isinstance(value, type))
MOST_DEPTH = 40


def plain(value: Any) -> Any:
    """For records and results. It does not depend on which equal parts are one object."""
    return _Converter(is_for_reading=False).convert(value, 0)


def describe(value: Any) -> Any:
    """For states and events. It names their classes, and takes values that contain themselves."""
    return _Converter(is_for_reading=True).convert(value, 0)


def is_simple(value: Any) -> bool:
    """Whether `--set` could spell it."""
    if isinstance(value, list | tuple):
        return all(map(is_simple, value))
    if isinstance(value, dict):
        return all(map(is_simple, value.values()))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return all(is_simple(getattr(value, field.name)) for field in dataclasses.fields(value))
    return isinstance(value, (*SCALARS, enum.Enum, os.PathLike, _native.Distribution))


class _Converter:
    def __init__(self, is_for_reading: bool) -> None:
        self.is_for_reading = is_for_reading
        # It keeps them alive, so that no id is used twice.
        self.seen: dict[int, Any] = {}

    def convert(self, value: Any, depth: int) -> Any:
        kind = type(value)
        if kind in SCALARS:
            return value
        if depth > MOST_DEPTH:
            return self.refuse(value, "it contains itself, or is nested too deeply")
        if isinstance(value, enum.Enum):
            return value.name or value.value
        if isinstance(value, str):
            return str.__str__(value)
        if isinstance(value, int | float):
            return int(value) if isinstance(value, int) else float(value)
        if kind.__name__ in ("NAType", "NaTType"):
            return None
        if kind.__name__ in TEXTUAL or isinstance(value, os.PathLike):
            return str(value)
        if isinstance(value, bytes | bytearray):
            return value.hex()
        if isinstance(value, type | types.FunctionType | types.BuiltinFunctionType | types.ModuleType):
            return getattr(value, "__qualname__", value.__name__)
        if isinstance(value, NATIVE):
            return repr(value)
        if hasattr(kind, "isoformat"):
            return value.isoformat()
        return self.compound(value, depth + 1)

    def compound(self, value: Any, depth: int) -> Any:
        if isinstance(value, tuple) and hasattr(value, "_fields"):
            return self.named(value, self.convert(dict(zip(value._fields, value, strict=True)), depth))
        if isinstance(value, Set):
            return sorted((plain(item) for item in value), key=_order)
        if self.is_for_reading and not isinstance(value, tuple):
            if id(value) in self.seen:
                return f"<that {type(value).__name__} again>"
            self.seen[id(value)] = value
        if isinstance(value, Mapping):
            return {_key(key): self.convert(item, depth) for key, item in value.items()}
        if isinstance(value, Sequence):
            return [self.convert(item, depth) for item in value]
        for method in ("to_dict", "tolist"):  # pandas, and NumPy
            if hasattr(type(value), method):
                return self.convert(getattr(value, method)(), depth)
        return self.named(value, self.fields(value, depth))

    def fields(self, value: Any, depth: int) -> Any:
        if dataclasses.is_dataclass(value):
            return {f.name: self.convert(getattr(value, f.name), depth) for f in dataclasses.fields(value)}
        try:
            _, made_from, *rest = value.__reduce_ex__(4)
        except Exception as error:
            return self.refuse(value, str(error))
        state = rest[0] if rest else None
        if isinstance(state, tuple) and len(state) == 2 and hasattr(value, "__slots__"):
            state = {**(state[0] or {}), **state[1]}
        made_from = [part for part in made_from if part is not type(value)]
        return self.convert([made_from, state] if made_from else state or {}, depth)

    def named(self, value: Any, fields: Any) -> Any:
        return {type(value).__name__: fields} if self.is_for_reading else fields

    def refuse(self, value: Any, why: str) -> str:
        if self.is_for_reading:
            return f"<{type(value).__name__}>"
        raise TypeError(f"a {type(value).__name__} cannot be written as JSON: {why}")


def _key(key: Any) -> Any:
    converted = plain(key)
    return converted if type(converted) in SCALARS else json.dumps(converted, separators=(",", ":"))


def _order(item: Any) -> tuple[float, str]:
    return (item if isinstance(item, int | float) else 0, json.dumps(item))
