"""Gives a process over to the native command line.

Every run in other processes starts here, often twice in a row. So it imports little until a model is made.
"""

from __future__ import annotations

import marshal
import os
import signal
import sys

from . import _native

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Mapping, Sequence
    from typing import Any, NoReturn

    from ._adapter import Adapter

CHILD = os.path.join(os.path.dirname(os.path.abspath(__file__)), "_child.py")
SHIPPED = (sys.executable, CHILD, "-")
# The process that waits for a child, told only to that child.
CALLER = "PEEKWARP_CALLER"
# Two pipes for what Python prints, so that it never mixes with the command line's own output.
PRINTS = "PEEKWARP_PRINTS"
# In the process of a `verify`: the time from which events are checked.
VERIFYING = "PEEKWARP_VERIFYING"


class Offer:
    """A model that the command line can make."""

    def __init__(
        self,
        name: str,
        shares_state: bool,
        defaults: dict[str, Any],
        adapter_for: Callable[[Mapping[str, Any]], Adapter],
    ) -> None:
        self.name, self.shares_state, self.defaults, self.adapter_for = (
            name,
            shares_state,
            defaults,
            adapter_for,
        )
        self.program, self.about = name, ""
        self.end: float | None = None

    def make(self, values: Mapping[str, Any]) -> Adapter | str:
        """Or else the text of an error."""
        from . import _failures, _ticks
        from ._errors import InputError

        try:
            adapter = self.adapter_for(values)
        except InputError as error:
            return str(error)
        except Exception as error:
            return "the model cannot be made: " + _failures.explain(error, "__init__", None, 0)[0]
        if adapter.shares_state != self.shares_state:
            return "`shares_state` must be an attribute of the class"
        if VERIFYING in os.environ:
            from . import _rule

            _rule.watch(adapter, since=float(os.environ[VERIFYING]))
        _ticks.answer(type(adapter.model).__module__, outermost=serve.__code__)
        return adapter


def _is_open(descriptor: int) -> bool:
    try:
        return os.get_inheritable(descriptor)
    except OSError:
        return False


def _hand_over() -> None:
    # The command line would also call Python's handler, which would raise in the model.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # A child of `_process.execute` ends with its caller, and prints through it.
    if caller := os.environ.pop(CALLER, None):
        _native.end_with_parent()
        if os.getppid() != int(caller):
            os._exit(1)
    pipes = [int(pipe) for pipe in os.environ.get(PRINTS, "").split(",") if pipe]
    # A program that a handler has started gets the variable, and not the pipes.
    if pipes and all(map(_is_open, pipes)):
        sys.stdout, sys.stderr = (
            open(pipe, "w", encoding="utf-8", errors="replace", closefd=False)  # noqa: SIM115
            for pipe in pipes
        )
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(line_buffering=True)


def serve(offer: Offer, arguments: Sequence[str], command: Sequence[str]) -> NoReturn:
    _hand_over()
    status = _native.main_of(offer, arguments, command)
    if status:
        from ._failures import take_unpicklable

        if why := take_unpicklable():
            os.write(2, f"error: {why}\n".encode())
    sys.exit(status)


def serve_shipped(arguments: Sequence[str] | None = None) -> NoReturn:
    """The `peekwarp` command."""
    _hand_over()
    sys.exit(_native.main(["peekwarp", *(sys.argv[1:] if arguments is None else arguments)], SHIPPED))


def command_of(folder: str) -> list[str]:
    """That which serves the job in `folder`."""
    optimise = ["-" + "O" * sys.flags.optimize] if sys.flags.optimize else []
    # A sweep's journal takes the command's last file for the program, and warns if that changes.
    return [sys.executable, *optimise, CHILD, os.path.join(folder, "code")]


def serve_job(code_file: str, arguments: Sequence[str]) -> NoReturn:
    folder = os.path.dirname(code_file)
    with open(os.path.join(folder, "offer"), "rb") as file:
        name, shares_state, swept = marshal.load(file)

    def adapter_for(values: Mapping[str, Any]) -> Adapter:
        from ._job import load

        return load(folder).adapter_for(values)

    serve(Offer(name, shares_state, dict.fromkeys(swept), adapter_for), [name, *arguments], command_of(folder))
