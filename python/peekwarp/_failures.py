"""Brings an exception from a model's method to the caller of the run.

The runtime holds a failure as text until its event commits. Between processes, that text has the exception's
pickle in it, behind a secret of the run: other errors quote the user's data, which must never be unpickled.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass

# From an exception, its method, object and time: a message, and a place in the source.
Explain = Callable[[BaseException, str, int | None, float], tuple[str, str]]

SECRET = "PEEKWARP_FAILURE_SECRET"
LONGEST_PICKLE = 1 << 18
ATTRIBUTE = "_peekwarp_failure"

unpicklable: str | None = None


@dataclass(frozen=True)
class Failure:
    """Where in a run a model raised an exception."""

    method: str
    """Such as "handle"."""
    object: int | None
    """The object that was running, if one was."""
    time: float
    """The simulated time."""

    @staticmethod
    def of(error: BaseException) -> Failure | None:
        """That of an exception which a run has raised, if it came from the model."""
        return vars(error).get(ATTRIBUTE)

    def __str__(self) -> str:
        who = "the model" if self.object is None else f"object {self.object}"
        return f"{who} failed at time {self.time!r}, in `{self.method}`"


def mark(error: BaseException, failure: Failure) -> BaseException:
    vars(error)[ATTRIBUTE] = failure
    vars(error).setdefault("__notes__", []).append(str(failure))
    if sys.version_info < (3, 11):  # It shows no notes.
        first = error
        while earlier := first.__cause__ or (None if first.__suppress_context__ else first.__context__):
            first = earlier
        first.__cause__ = RuntimeError(str(failure))
    return error


def explain(error: BaseException, method: str, object: int | None, time: float) -> tuple[str, str]:
    import traceback

    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if os.path.dirname(frame.filename) != os.path.dirname(__file__)]
    place = f"{own[-1].filename}:{own[-1].lineno}" if own else f"`{method}`"
    text = "".join(traceback.format_exception(error)).rstrip()
    return (f"it raised an exception\n{text}" if frames else text), place


def explain_with_pickle(error: BaseException, method: str, object: int | None, time: float) -> tuple[str, str]:
    import base64

    from tblib import pickling_support

    message, place = explain(error, method, object, time)
    pickled = b""
    with contextlib.suppress(Exception):  # The caller then gets the text.
        pickling_support.install(error)
        pickled = pickle.dumps(error)
    both = pickle.dumps((Failure(method, object, time), pickled if len(pickled) < LONGEST_PICKLE else b""))
    return f"[[{os.environ[SECRET]}:{base64.b64encode(both).decode()}]]{message}", place


def _packed(secret: str) -> re.Pattern[str]:
    return re.compile(rf"\[\[{secret}:([\w+/=]*)\]\]")


def without_pickles(message: str, secret: str) -> str:
    return _packed(secret).sub("", message)


def unpack(message: str, secret: str, otherwise: BaseException) -> BaseException:
    """The first exception that `message` holds."""
    import base64

    found = _packed(secret).search(message)
    if not found:
        return otherwise
    failure: Failure
    failure, pickled = pickle.loads(base64.b64decode(found[1]))
    try:
        return mark(pickle.loads(pickled), failure)
    except Exception:
        return mark(otherwise, failure)


def note_unpicklable(why: str) -> None:
    """The runtime calls it, since its own error would not say why a state could not be written."""
    global unpicklable
    unpicklable = why


def take_unpicklable() -> str | None:
    global unpicklable
    why, unpicklable = unpicklable, None
    return why
