"""The package's own exceptions. One that a model raises reaches the caller as itself."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._outcome import Run
    from ._studies import Study


class Error(Exception):
    """The base of Peekwarp's errors."""


class InputError(Error, ValueError):
    """The run could not start: a bad model, parameter, option or file."""


class RunError(Error, RuntimeError):
    """The run failed, as for lack of memory, a timeout or a lost worker."""

    partial: Study | None = None
    """Of a study, the runs that did not fail."""


class UnrepeatableError(Error):
    """`verify` has found an event that does something else when it runs again."""

    object: int | None = None
    """The object that was running, if one was."""
    time: float | None = None
    """The simulated time."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C has ended a run in order. Its snapshot, if it keeps any, is written."""

    partial: Run | Study | None = None
    """What it had come to."""


class RunWarning(UserWarning):
    """A doubt about a run or its input, such as a column that is not read."""


# Tracebacks then show their public names.
for _public in (Error, InputError, RunError, UnrepeatableError, Interrupted, RunWarning):
    _public.__module__ = "peekwarp"
