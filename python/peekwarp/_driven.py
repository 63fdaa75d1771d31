"""Runs that a program advances step by step."""

from __future__ import annotations

import copy
import math
import os
import shutil
import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from . import _local, _native, _options, _remote
from ._errors import InputError, Interrupted
from ._outcome import Run
from ._subject import AnyModel, AnyPath, Launch, Subject

if TYPE_CHECKING:
    from typing_extensions import Unpack

# Those that `resume` takes for each step.
EACH_STEP = (
    "workers",
    "backend",
    "nodes",
    "preempt",
    "max_wall",
    "event_timeout",
    "memory",
    "progress",
    "flags",
)
CAN_GO_ON = (None, "max_wall", "interrupted")


class DrivenRun(ABC):
    """A run that stands between two times. However it is divided into steps, it has the digest of an unbroken one."""

    _name: str

    @property
    @abstractmethod
    def now(self) -> float:
        """The time at which it stands."""

    @property
    @abstractmethod
    def ended(self) -> str | None:
        """Why the last step went no further, if it reached the run's end or fell short."""

    @property
    @abstractmethod
    def states(self) -> list[Any]:
        """Copies of the states of a model in Python, by id."""

    @abstractmethod
    def advance_to(self, time: float) -> None:
        """Runs the events before `time`, or before the run's end if that is earlier."""

    @abstractmethod
    def outcome(self) -> Run:
        """The results, statistics and streams that it would have if it ended here. It can still go on."""

    @abstractmethod
    def fork(self, seed: int | None = None) -> DrivenRun:
        """A copy that goes its own way, with other random numbers if given a `seed`. It keeps no records."""

    @abstractmethod
    def checkpoint(self, folder: AnyPath) -> None:
        """Writes a snapshot to a new or empty folder, for `resume` or `branch`."""

    def inject(self, to: int, time: float, event: Any = None, *, priority: int | None = None) -> None:
        """Schedules an event, as if the object had sent it to itself."""
        raise InputError("only a model in Python that runs in this process takes events from outside")

    def __repr__(self) -> str:
        return f"<DrivenRun of {self._name} at time {self.now:g}{f' ({self.ended})' if self.ended else ''}>"


def start(
    model: AnyModel,
    *,
    parameters: Mapping[str, Any] | None = None,
    end: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    backend: str | None = None,
    **options: Unpack[_options.Options],
) -> DrivenRun:
    """Makes the objects, and gives a run that stands at its start. The arguments are those of `run`.

    A model in Python runs sequentially in this process, unless it is given `workers`. Any other run starts its
    processes for each step, which takes about a tenth of a second.
    """
    given = _options.gather(options, end=end, seed=seed, workers=workers, backend=backend)
    if "checkpoint" in given:
        raise InputError("a driven run writes a snapshot when you call its `checkpoint`")
    subject = Subject(model, parameters)
    if subject.adapter and _local.suits({"workers": 1} | given):
        local = _local.Local(subject.adapter, given)
        with local.running():
            steps = local.watch.start(local.adapter, local.settings)
        return _InProcess(local, steps, has_streams=True)
    if "snapshot" in given:
        raise InputError("only a model in Python that runs in this process can be driven from a snapshot")
    return _BySnapshots(subject, given)


class _InProcess(DrivenRun):
    def __init__(self, local: _local.Local, steps: _native.Steps, has_streams: bool) -> None:
        self._local, self._steps, self._has_streams = local, steps, has_streams
        self._name = local.adapter.name

    @property
    def now(self) -> float:
        return self._steps.now()

    @property
    def ended(self) -> str | None:
        return self._steps.ended()

    @property
    def states(self) -> list[Any]:
        return self._steps.states()

    def advance_to(self, time: float) -> None:
        with self._local.running() as pressed:
            self._steps.advance_to(time)
        if pressed.is_set():
            raise Interrupted

    def outcome(self) -> Run:
        with self._local.raising():
            return self._local.outcome(self._steps.summary(), self._has_streams)

    def fork(self, seed: int | None = None) -> DrivenRun:
        with self._local.raising():
            return _InProcess(self._local, self._steps.fork(seed), has_streams=False)

    def checkpoint(self, folder: AnyPath) -> None:
        with self._local.raising():
            self._steps.checkpoint(folder, self._local.adapter.parameters())

    def inject(self, to: int, time: float, event: Any = None, *, priority: int | None = None) -> None:
        self._steps.inject(to, time, event, priority)


class _Folder:
    """A temporary one, which goes with its last user."""

    def __init__(self) -> None:
        self.name = tempfile.mkdtemp(prefix="peekwarp-")
        weakref.finalize(self, shutil.rmtree, self.name, ignore_errors=True)

    def new_part(self) -> str:
        return tempfile.mkdtemp(dir=self.name)


class _BySnapshots(DrivenRun):
    """Each step resumes the snapshot that the last has left."""

    def __init__(self, subject: Subject, options: dict[str, Any]) -> None:
        # Forks share it.
        self._temporary = _Folder()
        self._subject, self._name, adapter = subject, subject.name, subject.adapter
        own_end = adapter.end if adapter and adapter.end is not None else math.inf
        self._end, self._now = options.pop("end", own_end), adapter.start_time if adapter else 0.0
        self._launch = subject.launch(self._temporary.name, keeps_outcome=True)
        self._options = _remote.with_streams(subject, options, self._temporary.name)
        self._snapshots = self._temporary.new_part()
        words = ["run", *self._launch.flags, "--once", f"--checkpoint={self._snapshots}"]
        self._step(self._launch, words, self._options, self._now)

    def _step(self, launch: Launch, words: Sequence[str], options: Mapping[str, Any], until: float) -> None:
        reply = _remote.ask(self._name, launch, words, {**options, "end": until})
        self._latest = _remote.outcome(reply, launch, self._options, self._temporary.name)
        has_come = self._latest.ended in ("end_time", "no_events") and until < math.inf
        self._now = max(self._now, until if has_come else self._latest.time)
        if reply.is_interrupted:
            raise Interrupted

    def _for_each_step(self) -> dict[str, Any]:
        return {name: value for name, value in self._options.items() if name in EACH_STEP}

    @property
    def now(self) -> float:
        return self._now

    @property
    def ended(self) -> str | None:
        return None if self._latest.ended == "end_time" and self._now < self._end else self._latest.ended

    @property
    def states(self) -> list[Any]:
        return copy.deepcopy(self._latest.states)

    def advance_to(self, time: float) -> None:
        if not time >= self._now:
            raise InputError(f"the time to advance to is {time}, and the run is at {self._now}")
        if min(time, self._end) > self._now and self.ended in (*CAN_GO_ON, "no_events"):
            self._step(self._launch, ["resume", self._snapshots], self._for_each_step(), min(time, self._end))

    def outcome(self) -> Run:
        return self._latest

    def _branch(self, launch: Launch, folder: AnyPath, seed: int | None) -> _BySnapshots:
        other = copy.copy(self)
        other._options, other._snapshots = self._for_each_step(), os.fspath(folder)
        words = [
            "resume",
            f"--branch={self._snapshots}",
            f"--checkpoint={other._snapshots}",
            *launch.settings,
        ]
        # An event at this very time may have stopped it.
        until = self._now if self.ended != "stop" else math.nextafter(self._now, math.inf)
        other._step(launch, words, _options.gather({}, seed=seed) | other._options, until)
        return other

    def fork(self, seed: int | None = None) -> DrivenRun:
        return self._branch(self._launch, self._temporary.new_part(), seed)

    def checkpoint(self, folder: AnyPath) -> None:
        launch = self._launch
        if launch.tables:  # They must outlast this run.
            launch = self._subject.launch(self._temporary.name, True, kept_with=os.path.abspath(folder))
        self._branch(launch, folder, None)
