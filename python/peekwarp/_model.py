"""The class that a model derives from."""

from __future__ import annotations

import reprlib
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from . import _parameters

if TYPE_CHECKING:
    from typing_extensions import Self

    from ._native import Context, Sample


class Model(ABC):
    """A number of objects, each with a state, that send each other events.

    The arguments of `__init__` are the model's parameters. A handler may run many times for one event, and
    in any process. So it changes only its `state`, draws only from `cx.rng`, and reports only by `cx.emit`.
    `peekwarp.verify` checks that.

    Attributes:
        objects: How many there are. Ids count from 0. Only this one is required.
        end: The time at which a run ends, unless it is given another.
        start_time: The time of `init`, 0 by default.
        warm_up_time: Statistics leave out what comes before it.
        sample_every: The time between two calls of `sample`.
        shares_state: Allows `cx.read` and `cx.write`.
    """

    # With no values, which a dataclass would take for its fields' defaults.
    objects: int
    end: float | None
    start_time: float
    warm_up_time: float
    sample_every: float | None
    shares_state: bool

    def __new__(cls, /, *args: Any, **kwargs: Any) -> Self:
        model = super().__new__(cls)
        _parameters.remember(model, args, kwargs)
        return model

    def __init__(self) -> None:  # noqa: B027
        pass

    @abstractmethod
    def init(self, cx: Context) -> Any:
        """Sends the first events of the object `cx.id`, and gives its state: anything that pickles."""

    @abstractmethod
    def handle(self, state: Any, event: Any, cx: Context) -> None:
        """Runs one event, and changes `state` in place."""

    def results(self, states: list[Any]) -> Any:
        """Sums up the final states. It joins the digest."""
        return None

    def finish(self, state: Any, cx: Context) -> None:  # noqa: B027
        """Lets each object emit and publish at the end of the run. `results` sees what it changes."""

    def sample(self, states: list[Any], cx: Sample) -> None:  # noqa: B027
        """Looks at copies of all states, at the start and after each `sample_every`."""

    def priority(self, event: Any) -> int:
        """Among events of one time, lower numbers run first. A send's own `priority` takes its place."""
        return 0

    def place(self, object: int, workers: int) -> int | None:
        """The worker on which an object starts. It changes the speed of a run, and never its answer."""
        return None

    def __repr__(self) -> str:
        shown = (f"{name}={reprlib.repr(value)}" for name, value in _parameters.shown(self).items())
        return f"{type(self).__name__}({', '.join(shown)})"
