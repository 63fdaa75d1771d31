"""What a run gives back."""

from __future__ import annotations

import pickle
import reprlib
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from . import _tables
from ._errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

    from ._streams import Streams


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """A run that has ended."""

    model: str
    """The model's name."""
    results: Any
    """What the model's `results` gave."""
    digest: str
    """A checksum of the events, the results and the statistics. It is the same on any number of workers."""
    time: float
    """The simulated time at which it ended."""
    ended: str
    """Why: "end_time", "no_events", "stop", "condition", "max_wall" or "interrupted"."""
    committed: int
    """The events that stand."""
    executed: int
    """The events that were begun, also those that were undone."""
    rollbacks: int
    """How often an object was rolled back."""
    preempted: int
    """The events that were stopped part-way."""
    seconds: float
    """The wall time from the first event to the last."""
    event_rate: float
    """Committed events a second."""
    json: dict[str, Any]
    """All that is known of it, by the keys of the command line's `--json`."""
    _states: list[Any] | bytes | None
    _streams: Streams | None

    @cached_property
    def states(self) -> list[Any]:
        """The final states of a model in Python, by id."""
        if self._states is None:
            raise InputError("a shipped model's states are its own: see `results` and `statistics`")
        return self._states if isinstance(self._states, list) else list(pickle.loads(self._states))

    @cached_property
    def statistics(self) -> DataFrame:
        """What the objects have published: a row for each name, and a column for each figure."""
        published = self.json["statistics"]
        table = _tables.frame(list(published.values()), '`json["statistics"]`')
        return table.set_axis(list(published)).rename_axis("statistic")

    @property
    def streams(self) -> Streams:
        """A DataFrame for each stream that the model has emitted to."""
        if self._streams is None:
            raise InputError("this run has kept no records: pass streams=True, or a folder as `out`")
        return self._streams

    def __repr__(self) -> str:
        results = "" if self.results is None else f", results={reprlib.repr(self.results)}"
        results = results if len(results) <= 100 else results[:99] + "…"
        return (
            f"<Run of {self.model}: {self.committed:,} events in {self.seconds:.3g} s, "
            f"to time {self.time:g} ({self.ended}), digest {self.digest}{results}>"
        )


def from_json(
    model: str, json: dict[str, Any], results: Any, states: list[Any] | bytes | None, streams: Streams | None
) -> Run:
    counts = ("committed", "executed", "rollbacks", "preempted", "seconds", "event_rate")
    same = {key: json[key] for key in ("digest", "time", "ended", *counts)}
    return Run(model, results, **same, json=json, _states=states, _streams=streams)
