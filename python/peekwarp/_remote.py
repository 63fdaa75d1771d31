"""Runs that the command line makes, in other processes."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

from . import _options, _outcome, _process
from ._errors import InputError, Interrupted
from ._progress import Bar
from ._streams import Streams
from ._subject import Launch, Subject


def with_streams(subject: Subject, options: Mapping[str, Any], folder: str) -> dict[str, Any]:
    """Adds output files in the temporary `folder`, if the records are wanted and have no others."""
    is_usual = bool(subject.adapter) and "checkpoint" not in options
    if "out" in options or not options.get("streams", is_usual or options.get("trace")):
        return dict(options)
    if "checkpoint" in options:
        raise InputError("the records of a run with a checkpoint must outlast it: name a folder as `out`")
    return {**options, "out": os.path.join(folder, "streams"), "format": "jsonl"}


def ask(name: str, launch: Launch, words: Sequence[str], options: Mapping[str, Any]) -> _process.Reply:
    command = [*launch.command, *words, "--json", *_options.as_flags(options)]
    return _process.execute(command, Bar(name, options.get("progress")), launch.reword)


def outcome(reply: _process.Reply, launch: Launch, options: Mapping[str, Any], folder: str) -> _outcome.Run:
    """Raises what has gone wrong."""
    summary = None if reply.status else reply.json()
    if summary is None:
        raise Interrupted() if reply.is_interrupted else reply.exception()
    results, states = launch.job.outcome() if launch.job else (summary["results"], None)
    out = os.fspath(options["out"]) if "out" in options else None
    streams = Streams.in_folder(out, options.get("format"), out.startswith(folder)) if out else None
    return _outcome.from_json(summary["model"], summary, results, states, streams)


def interrupted(partial: Any) -> Interrupted:
    error = Interrupted()
    error.partial = partial
    return error


def perform(
    subject: Subject, launch: Launch, words: Sequence[str], options: Mapping[str, Any], folder: str
) -> _outcome.Run:
    reply = ask(subject.name, launch, words, options)
    run = outcome(reply, launch, options, folder)
    if reply.is_interrupted:
        raise interrupted(run)
    return run
