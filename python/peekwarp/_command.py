"""The command line that a model in Python gets."""

from __future__ import annotations

import inspect
import math
import os
import sys
from collections.abc import Mapping
from typing import Any, NoReturn

from . import _coercion, _parameters
from ._adapter import Adapter, name_of
from ._errors import InputError
from ._model import Model
from ._serving import VERIFYING, Offer, serve


def main(model: Model | type[Model]) -> NoReturn:
    """Runs the whole command line for a model, as in `python ring.py run --set size=8`, and exits.

    The parameters are those of `__init__`. An instance gives their defaults. Each worker is a process that
    runs the same script again, so call this under `if __name__ == "__main__":`.
    """
    cls = model if isinstance(model, type) else type(model)
    if not issubclass(cls, Model):
        raise InputError(f"{cls.__name__} is not a subclass of peekwarp.Model")
    command = [sys.executable, *sys.orig_argv[1 : len(sys.orig_argv) - len(sys.argv) + 1]]
    if sys.argv[1:2] == ["verify"] and VERIFYING not in os.environ:
        from ._verify import as_command

        sys.exit(as_command(command, sys.argv[2:]))
    serve(_offer(model, cls), sys.argv, command)


def _offer(model: Model | type[Model], cls: type[Model]) -> Offer:
    declared = _parameters.signature(cls).parameters
    named = {name: p for name, p in declared.items() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    defaults = _coercion.defaults_of(cls) if isinstance(model, type) else _parameters.required_arguments(model)
    listed = dict.fromkeys(named) | _parameters.as_json(defaults)

    def adapter_for(values: Mapping[str, Any]) -> Adapter:
        _parameters.check_names(cls, values)
        changed = {name: value for name, value in values.items() if value != listed.get(name, ...)}
        changes = _coercion.coerce_all(cls, changed, defaults)
        adapter = Adapter(_parameters.construct(cls, defaults | changes))
        # In full, since `resume` makes the model from them.
        adapter.json = listed | _parameters.as_json(changes, math.inf)
        return adapter

    offer = Offer(name_of(cls), bool(getattr(model, "shares_state", False)), listed, adapter_for)
    offer.program = os.path.basename(sys.argv[0])
    offer.about = inspect.cleandoc(cls.__doc__ or "").partition("\n")[0]
    offer.end = end if isinstance(end := getattr(model, "end", None), int | float) else None
    return offer
