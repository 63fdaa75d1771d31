"""Gives a value from `--set` or a scenario the type of its parameter's annotation, or else of its default."""

from __future__ import annotations

import dataclasses
import enum
import pathlib
import types
import typing
from collections.abc import Mapping
from typing import Any

from . import _parameters
from ._errors import InputError
from ._native import Distribution

TRUTHS = {"true": True, "on": True, "yes": True, "1": True} | dict.fromkeys(("false", "off", "no", "0"), False)


def defaults_of(cls: type) -> dict[str, Any]:
    declared = _parameters.signature(cls).parameters
    defaults = {name: p.default for name, p in declared.items() if p.default is not p.empty}
    for field in dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ():
        if field.name in defaults and field.default_factory is not dataclasses.MISSING:
            defaults[field.name] = field.default_factory()
    return defaults


def coerce_all(cls: type[Any], values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    try:
        hints = typing.get_type_hints(cls if dataclasses.is_dataclass(cls) else cls.__init__)
    except Exception:  # They may name what only a type checker imports.
        hints = {}
    coerced = {}
    for name, value in values.items():
        default = defaults.get(name)
        # With no annotation, a default of 1 does not rule out 1.5.
        guess = Any if default is None or type(default) is int or value is None else type(default)
        try:
            coerced[name] = _coerce(value, hints.get(name, guess))
        except ValueError as why:
            raise InputError(f"`{name}`: {why}") from None
    return coerced


def _coerce(value: Any, hint: Any) -> Any:
    kind, inner = typing.get_origin(hint) or hint, typing.get_args(hint)
    if kind in (typing.Union, types.UnionType):
        return _coerce_to_any(value, inner)
    if kind is typing.Literal and value not in inner:
        raise _wrong(f"one of {', '.join(map(repr, inner))}", value)
    if not isinstance(kind, type) or kind is Any:
        return value
    if kind in (list, tuple, set, frozenset):
        return kind(_items(value, inner if kind is tuple and ... not in inner else (*inner[:1], ...)))
    if kind is dict and isinstance(value, dict):
        key_hint, hint = inner or (Any, Any)
        return {int(key) if key_hint is int else key: _coerce(item, hint) for key, item in value.items()}
    if dataclasses.is_dataclass(kind) and isinstance(value, dict):
        _parameters.check_names(kind, value)
        return kind(**coerce_all(kind, value, defaults_of(kind)))
    return _scalar(value, kind)


def _coerce_to_any(value: Any, hints: tuple[Any, ...]) -> Any:
    if type(None) in hints and value in (None, "", "none"):
        return None
    mistakes = []
    for hint in sorted(hints, key=lambda hint: hint is not type(value)):
        try:
            return _coerce(value, hint)
        except ValueError as mistake:
            mistakes.append(mistake)
    raise mistakes[0]


def _items(value: Any, hints: tuple[Any, ...]) -> list[Any]:
    if isinstance(value, str) and "," in value:
        raise _wrong("a list in brackets, such as [1, 2]", value)
    items = value if isinstance(value, list) else [value]
    if not hints or hints[-1] is ...:
        hints = (hints[0] if len(hints) > 1 else Any,) * len(items)
    if len(hints) != len(items):
        raise _wrong(f"{len(hints)} items", value)
    return [_coerce(item, hint) for item, hint in zip(items, hints, strict=True)]


def _scalar(value: Any, kind: type) -> Any:
    is_number = type(value) in (int, float)
    if issubclass(kind, enum.Enum):
        members = {name.lower(): member for name, member in kind.__members__.items()}
        return members[str(value).lower()] if str(value).lower() in members else kind(value)
    if kind is bool and str(value).lower() in TRUTHS:
        return TRUTHS[str(value).lower()]
    if is_number and (kind is float or (kind is int and float(value).is_integer())):
        return kind(value)
    if kind is Distribution and (is_number or isinstance(value, str)):
        return Distribution(value)
    if issubclass(kind, pathlib.PurePath) and isinstance(value, str):
        return kind(value)
    if not isinstance(value, kind) or (isinstance(value, bool) and kind is int):
        names: dict[type, str] = {int: "a whole number", float: "a number", bool: "true or false"}
        raise _wrong("text in quotes" if kind is str else names.get(kind, f"a {kind.__name__}"), value)
    return value


def _wrong(expected: str, value: Any) -> ValueError:
    return ValueError(f"expected {expected}, found {value!r:.60}")
