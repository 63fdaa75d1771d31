"""What is simulated, and the words that make the command line simulate it."""

from __future__ import annotations

import enum
import json
import math
import numbers
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from . import _job, _parameters, _serving, _tables
from ._adapter import Adapter
from ._errors import InputError
from ._model import Model
from ._native import Distribution

AnyPath: TypeAlias = str | os.PathLike[str]
AnyModel: TypeAlias = Model | type[Model] | AnyPath
"""A model in Python, the name of a shipped model, or the path of a scenario file."""


def temporary_folder() -> AbstractContextManager[str]:
    import tempfile

    return tempfile.TemporaryDirectory(prefix="peekwarp-")


@dataclass
class Launch:
    command: Sequence[str]
    # The shipped model or the scenario, as a word or none.
    model: list[str] = field(default_factory=list)
    settings: list[str] = field(default_factory=list)
    job: _job.Job | None = None
    # For each key that is swept: its values, by their text.
    swept: dict[str, dict[str, Any]] = field(default_factory=dict)
    # For each file that was written: the table's name in messages.
    tables: dict[str, str] = field(default_factory=dict)

    @property
    def flags(self) -> list[str]:
        sweeps = (f"--sweep={key}={','.join(values)}" for key, values in self.swept.items())
        return [*self.model, *self.settings, *sweeps]

    def reword(self, message: str) -> str:
        for path, name in self.tables.items():
            message = _tables.reword(message, path, name)
        return message


class Subject:
    """A model with its parameters. No `model` is that of a snapshot, which must be a shipped one."""

    def __init__(
        self,
        model: AnyModel | None,
        parameters: Mapping[str, Any] | None,
        swept: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        self.parameters, self.swept = dict(parameters or {}), swept or {}
        self.adapter: Adapter | None = None
        self.word: str | None = None
        if isinstance(model, str | os.PathLike):
            self.word = os.fspath(model)
        elif isinstance(model, Model) or (isinstance(model, type) and issubclass(model, Model)):
            firsts = {key: values[0] for key, values in self.swept.items()}
            self.adapter = Adapter(_parameters.remake(model, self.parameters | firsts))
        elif model is not None:
            raise InputError(f"{model!r:.60} is not a peekwarp.Model, a shipped model's name or a scenario file")
        self.name = self.adapter.name if self.adapter else os.path.basename(self.word or "run")

    def launch(self, folder: str, keeps_outcome: bool, kept_with: AnyPath | None = None) -> Launch:
        """`folder` is temporary. Tables go beside the folder `kept_with`, whose runs will read them again."""
        if self.adapter:
            choices = {key: _choices(values) for key, values in self.swept.items()}
            job = _job.write(folder, self.adapter, choices, keeps_outcome)
            swept = {key: {_text(k): v for k, v in own.items()} for key, own in choices.items()}
            return Launch(_serving.command_of(folder), job=job, swept=swept)
        # A path that begins with a dash would be taken for a flag.
        word = self.word and (os.path.abspath(self.word) if self.word.startswith("-") else self.word)
        launch = Launch(_serving.SHIPPED, [] if word is None else [word])
        if kept_with is not None:
            folder = os.path.normpath(kept_with) + "-tables"
            # A relative path moves with the project, but a scenario or a snapshot has it start elsewhere.
            folder = folder if word and re.fullmatch(r"\w+", word) else os.path.abspath(folder)

        def spell(key: str, value: Any) -> str:
            if _tables.is_table(value):
                value = _tables.write(value, key, folder)
                launch.tables[value] = key
            try:
                return _text(value)
            except TypeError as why:
                raise InputError(f"the parameter `{key}`: {why}") from None

        launch.settings = [f"--set={key}={spell(key, value)}" for key, value in _leaves(self.parameters)]
        launch.swept = {key: {spell(key, v): v for v in values} for key, values in self.swept.items()}
        return launch


def _leaves(parameters: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in parameters.items():
        if "=" in str(key):
            raise InputError(f"{key!r} cannot name a parameter")
        if isinstance(value, Mapping) and value:
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _text(value: Any) -> str:
    """As `--set` takes it. Text stays text."""
    value = value.tolist() if hasattr(value, "tolist") else value
    value = value.name if isinstance(value, enum.Enum) else value
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, numbers.Real):
        return str(value) if isinstance(value, int) else repr(float(value))
    if isinstance(value, str | os.PathLike | Distribution):
        text = os.fspath(value) if isinstance(value, os.PathLike) else str(value)
        return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_text(str(key))} = {_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, Sequence):
        return "[" + ", ".join(map(_text, value)) + "]"
    raise TypeError(f"a {type(value).__name__} is not a number, text, a list, a dict or a DataFrame")


def _choices(values: Sequence[Any]) -> dict[Any, Any]:
    """The values of a sweep, by a number or a text that can stand for each on the command line."""
    choices: dict[Any, Any] = {}
    for place, value in enumerate(values):
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if is_number and math.isfinite(value) and abs(value) < 2**53:
            choices[value] = value
        else:
            text = json.dumps(_parameters.as_json({"": value}, longest=60)[""]).strip('"')
            choices[f"{text} ({place})" if text in choices else text] = value
    return choices
