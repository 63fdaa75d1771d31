"""The keywords that runs take, most of which are the command line's flags."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from ._errors import InputError
from ._subject import AnyPath


class Options(TypedDict, total=False):
    """Each is the flag of its name. A duration is seconds, or text such as "10m"."""

    warm_up: float | None
    nodes: int | None
    preempt: bool
    max_wall: float | str | None
    event_timeout: float | str | None
    memory: int | str | None
    checkpoint: AnyPath | None
    checkpoint_every: float | str | None
    snapshot: AnyPath | None
    out: AnyPath | None
    format: Literal["csv", "jsonl"] | None
    overwrite: bool
    trace: bool
    report: AnyPath | None
    streams: bool | None
    """Whether to keep the records with no `out`. A model in Python does by default, unless it has a checkpoint."""
    progress: bool | None
    """Whether to show a bar. By default a terminal and a notebook get one."""
    flags: Sequence[str]
    """Any further words for the command line."""


def gather(options: Mapping[str, Any], **named: Any) -> dict[str, Any]:
    """Those that are set."""
    for name in options:
        if name not in Options.__annotations__:
            import difflib

            near = difflib.get_close_matches(name, [*Options.__annotations__, *named], 1)
            advice = f"did you mean `{near[0]}`?" if near else "a model's own go in `parameters`"
            raise TypeError(f"unknown option `{name}`: {advice}")
    if isinstance(options.get("flags"), str):
        raise TypeError("`flags` is a list of words")
    given = {name: value for name, value in {**options, **named}.items() if value is not None}
    seed = given.get("seed", 0)
    if not hasattr(seed, "__index__") or not 0 <= seed < 2**64:
        raise InputError(f"the seed is {seed!r}, and must be an int from 0 to 2**64 - 1")
    return given


def as_flags(options: Mapping[str, Any]) -> list[str]:
    words = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if name == "preempt":
            words.append(f"{flag}={'on' if value else 'off'}")
        elif name in ("trace", "overwrite"):
            words.extend([flag] if value else [])
        elif name not in ("streams", "progress", "flags"):
            words.append(f"{flag}={os.fspath(value) if isinstance(value, os.PathLike) else value}")
    return [*words, *options.get("flags", ())]
