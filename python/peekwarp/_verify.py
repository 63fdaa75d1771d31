"""`verify`: whether a model's events repeat. The runtime's own check is joined by those of Python's ways to fail."""

from __future__ import annotations

import json
import os
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from . import _process, _rule
from ._errors import UnrepeatableError
from ._serving import VERIFYING
from ._subject import AnyModel, Subject, temporary_folder

# So many are enough to show the order of a set of two strings.
HASH_SEEDS = 8
MAX_WALL = 10.0

SET_ORDER = "the order of a set, or a string's `hash`, which differ between processes. Use a list, a dict or `sorted`"
COPY = (
    "a copy of the state, made by pickling, acts otherwise than the original. It may have another order of a set, "
    "or a part that `is` no longer the same object"
)
# By the first words of the runtime's, which speak of Rust.
CAUSES = {
    "a static": _rule.GLOBAL,
    "the wall clock": "the wall clock. Use `cx.now`",
    "the iteration order": "the order of a set, an `id`, or randomness that is not from `cx.rng`",
    "a `Clone`": COPY,
    "a serialization": COPY,
}


@dataclass(frozen=True)
class Verified:
    """How much of a run `verify` has checked."""

    events: int
    """The events that were checked, all of which repeat."""
    time: float
    """The simulated time that was reached."""
    covered: float | None
    """The share of the run's time, if it has an end."""


def verify(
    model: AnyModel,
    *,
    parameters: Mapping[str, Any] | None = None,
    end: float | None = None,
    seed: int | None = None,
    max_wall: float = MAX_WALL,
) -> Verified:
    """Checks that each event can be undone and run again, for `max_wall` seconds at most.

    It finds a changed global or `self`, the module `random`, the order of a set, a handler that changes its
    event, and the wall clock.

    Raises:
        UnrepeatableError: With the object, the time and the likely cause.
    """
    with temporary_folder() as folder:
        subject = Subject(model, parameters)
        launch = subject.launch(folder, keeps_outcome=False)
        given = {"end": end, "seed": seed, "max-wall": max_wall}
        flags = [*launch.flags, *(f"--{name}={value}" for name, value in given.items() if value is not None)]
        if subject.adapter:
            reply = _check(launch.command, [*flags, "--json"])
        else:
            reply = _process.execute([*launch.command, "verify", *flags, "--json"], reword=launch.reword)
    if reply.is_interrupted:
        raise KeyboardInterrupt
    if reply.status:
        raise _finding(reply.message()) or reply.exception()
    found = reply.json()
    return Verified(found["events"], found["time"], found["covered"])


def as_command(command: Sequence[str], flags: Sequence[str]) -> int:
    reply = _check(command, flags)
    if reply.is_interrupted:
        return 130
    if reply.status:
        print(f"error: {reply.message()}", file=sys.stderr)
    else:
        print(reply.output, end="")
    return reply.status


def _finding(message: str) -> UnrepeatableError | None:
    first = message.partition("\n")[0]
    if not first.endswith("does not repeat"):
        return None
    error = UnrepeatableError(message)
    object, time = re.match(r"object (\d+)", first), re.search(r"at time ([^ ,]+)", first)
    error.object, error.time = int(object[1]) if object else None, float(time[1]) if time else None
    return error


def _in_python(line: str) -> str:
    start, found, cause = line.partition("  likely cause: ")
    return start + found + next((ours for words, ours in CAUSES.items() if cause.startswith(words)), cause)


def _check(command: Sequence[str], flags: Sequence[str]) -> _process.Reply:
    import argparse

    own = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    own.add_argument("--from", dest="since", type=float, default=0.0)
    own.add_argument("--max-wall", default="")
    own.add_argument("--json", action="store_true")
    given, others = own.parse_known_args(flags)
    environment = {VERIFYING: str(given.since), "PYTHONHASHSEED": "0"}
    reply = _process.execute([*command, "verify", *flags], None, _in_python, environment, is_quiet=True)
    if reply.status or reply.is_interrupted or {"-h", "--help"} & set(flags):
        return reply
    # A traced event takes a small part of the time of a checked one.
    limit = _seconds(given.max_wall) / HASH_SEEDS / 2
    tracing = ["--trace", "--trace-states", f"--trace-from={given.since}", "--format=jsonl"]
    run = [
        *command,
        "run",
        *others,
        "--once",
        "--json",
        "--backend=sequential",
        f"--max-wall={limit}",
        *tracing,
    ]
    return _compare_hash_seeds(run) or reply


def _seconds(duration: str) -> float:
    units = {"": 1.0, "ms": 0.001, "s": 1.0, "m": 60.0, "h": 3600.0}
    parts = re.findall(r"([\d.]+)\s*(ms|s|m|h|)", duration.lower())
    return sum(float(number) * units[unit] for number, unit in parts) or MAX_WALL


def _compare_hash_seeds(run: Sequence[str]) -> _process.Reply | None:
    """Gives the reply of a failure, if the same run differs in processes that hash strings differently."""
    with temporary_folder() as folder:
        outs, first = [os.path.join(folder, str(seed)) for seed in range(HASH_SEEDS)], None
        for seed, out in enumerate(outs):
            environment = {"PYTHONHASHSEED": str(seed)}
            reply = _process.execute([*run, f"--out={out}"], environment=environment, is_quiet=True)
            if reply.status or reply.is_interrupted:
                return reply
            summary = reply.json()
            first = first or summary
            if finding := _compare_streams(outs[0], out) or _compare_results(first, summary):
                return _process.Reply(status=1, errors=[finding])
    return None


def _compare_streams(first: str, other: str) -> str | None:
    # The trace first, since it names the event.
    for name in sorted({*os.listdir(first)} & {*os.listdir(other)}, key=lambda name: name != "trace.jsonl"):
        with open(os.path.join(first, name), "rb") as ones, open(os.path.join(other, name), "rb") as others:
            # One may have got further.
            for one, another in zip(ones, others, strict=False):
                if one != another:
                    return _blame(name.removesuffix(".jsonl"), json.loads(one), json.loads(another))
    return None


def _blame(stream: str, one: Any, other: Any) -> str:
    if stream != "trace":
        return _rule.report(f"the stream `{stream}`", None, _difference("record", one, other), SET_ORDER)
    who = f"object {one['object']}'s event at time {one['time']}"
    return _rule.report(who, one.get("event"), _difference("", one, other), SET_ORDER)


def _compare_results(first: Mapping[str, Any], other: Mapping[str, Any]) -> str | None:
    if "max_wall" in (first["ended"], other["ended"]) or first["digest"] == other["digest"]:
        return None
    one, another = ({key: run[key] for key in ("results", "statistics", "digest")} for run in (first, other))
    return _rule.report(f"`results` at time {first['time']}", None, _difference("", one, another), SET_ORDER)


def _difference(path: str, one: Any, other: Any) -> str:
    if isinstance(one, dict) and isinstance(other, dict) and list(one) == list(other):
        for key in one:
            if json.dumps(one[key]) != json.dumps(other[key]):
                return _difference(f"{path}.{key}".lstrip("."), one[key], other[key])
    return f"`{path}` was {json.dumps(one):.200}, and in another process {json.dumps(other):.200}"
