"""A model's parameters, which are the arguments that it was made with."""

from __future__ import annotations

import dataclasses
import inspect
import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from ._errors import InputError
from ._plain import describe, is_simple, plain

if TYPE_CHECKING:
    from ._model import Model

KEY = "_peekwarp_arguments"
# A parameter whose JSON is longer is known by its checksum.
LONGEST = 1 << 16


class Arguments:
    """A pickle has only their JSON, since the model need not have kept them."""

    def __init__(self, cls: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        self.cls, self.args, self.kwargs = cls, args, kwargs

    def by_name(self) -> dict[str, Any]:
        declared = signature(self.cls)
        bound = declared.bind_partial(*self.args, **self.kwargs)
        bound.apply_defaults()
        named: dict[str, Any] = {}
        for name, value in bound.arguments.items():
            is_rest = declared.parameters[name].kind is inspect.Parameter.VAR_KEYWORD
            named.update(value if is_rest else {name: value})
        return named

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (as_json(self.by_name()),)

    def __deepcopy__(self, memo: object) -> Arguments:
        return self


def signature(cls: type[Any]) -> inspect.Signature:
    whole = inspect.signature(cls.__init__)
    return whole.replace(parameters=list(whole.parameters.values())[1:])


def remember(model: Model, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
    # Past `__setattr__`, which a frozen dataclass refuses.
    vars(model)[KEY] = Arguments(type(model), args, kwargs)


def arguments(model: Model) -> dict[str, Any] | None:
    """Those that make the model again. One that was unpickled has none."""
    if dataclasses.is_dataclass(model):
        names = signature(type(model)).parameters
        if set(names) == {field.name for field in dataclasses.fields(model) if field.init}:
            return {name: getattr(model, name) for name in names}
    kept = vars(model)[KEY]
    return kept.by_name() if isinstance(kept, Arguments) else None


def shown(model: Model) -> dict[str, Any]:
    given = arguments(model)
    return vars(model)[KEY] if given is None else given


def as_json(parameters: Mapping[str, Any], longest: float = LONGEST) -> dict[str, Any]:
    """That by which snapshots and nodes tell one model from another."""
    return {name: _identify(value, longest) for name, value in parameters.items()}


def _identify(value: Any, longest: float) -> Any:
    converted = plain(value) if is_simple(value) else describe(value)
    text = json.dumps(converted)
    if len(text) <= longest:
        return converted
    import hashlib

    return f"<{type(value).__name__} {hashlib.sha256(text.encode()).hexdigest()[:16]}>"


def check_names(cls: type, names: Iterable[str]) -> None:
    declared = signature(cls).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in declared.values()):
        return
    for name in names:
        if name not in declared:
            known = f"choose from `{'`, `'.join(declared)}`" if declared else "there are none"
            raise InputError(f"unknown parameter `{name}` of {cls.__name__}: {known}")


def construct(cls: type[Model], parameters: Mapping[str, Any]) -> Model:
    check_names(cls, parameters)
    declared, rest, positional = signature(cls).parameters, dict(parameters), []
    has_more = any(parameter.kind is parameter.VAR_POSITIONAL for parameter in declared.values())
    for name, parameter in declared.items():
        if parameter.kind is parameter.VAR_POSITIONAL:
            positional.extend(rest.pop(name, ()))
            has_more = False
        elif parameter.kind is parameter.VAR_KEYWORD:
            break
        elif name not in rest and parameter.default is parameter.empty:
            raise InputError(f"the parameter `{name}` of {cls.__name__} has no default, so it must be set")
        elif has_more or parameter.kind is parameter.POSITIONAL_ONLY:
            positional.append(rest.pop(name, parameter.default))
    return cls(*positional, **rest)


def remake(model: Model | type[Model], changes: Mapping[str, Any]) -> Model:
    """The model itself if it is an instance and nothing changes."""
    if isinstance(model, type):
        return construct(model, changes)
    return construct(type(model), {**required_arguments(model), **changes}) if changes else model


def required_arguments(model: Model) -> dict[str, Any]:
    given = arguments(model)
    if given is None:
        raise InputError(f"{model!r} was unpickled, and cannot be made anew: pass its class and parameters")
    return given
