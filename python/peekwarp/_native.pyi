from collections.abc import Callable, Sequence
from typing import Any, TypeVar, final

from ._adapter import Adapter
from ._local import Settings
from ._serving import Offer
from ._subject import AnyPath

_T = TypeVar("_T")

VERSION: str

class Doomed(BaseException):
    """Leaves a handler whose event will be undone. Let it pass."""

@final
class Handle:
    """Names an event that was sent, so that its sender can retract it. A state may keep it."""

@final
class Ticket:
    """Names a request to a `Resource`."""

@final
class Timer:
    """The event that a `Resource` sends its own object. Pass it to the resource's `handle`."""

    @property
    def resource(self) -> int:
        """The `number` of its resource."""

@final
class Rng:
    """Random numbers that are rolled back with their object, and are the same on every machine."""

    def __new__(cls, seed: int) -> Rng: ...
    def uniform(self, low: float = 0.0, high: float = 1.0) -> float:
        """A number from `low` up to `high`."""
    def below(self, bound: int) -> int:
        """A whole number in `range(bound)`."""
    def exponential(self, mean: float) -> float:
        """An exponentially distributed number with this mean."""
    def normal(self, mean: float, deviation: float) -> float:
        """A normally distributed number."""
    def bits(self) -> int:
        """64 random bits, such as a seed for NumPy's generator."""
    def choice(self, items: Sequence[_T]) -> _T:
        """One of the items of a sequence."""
    def shuffle(self, items: list[Any]) -> None:
        """Puts a list in a random order."""

@final
class Distribution:
    """A distribution, written as text such as "lognormal(mean=8, sd=4)", or a number for a constant."""

    def __new__(cls, text: str | float) -> Distribution: ...
    def draw(self, rng: Rng) -> float:
        """Draws a number."""
    @property
    def mean(self) -> float:
        """Its expectation."""
    @property
    def min(self) -> float:
        """No draw is less than this."""

@final
class Context:
    """An object's view of the simulation, while one of the model's methods runs."""

    @property
    def id(self) -> int:
        """The id of the object that is running."""
    @property
    def now(self) -> float:
        """The simulated time."""
    @property
    def objects(self) -> int:
        """The number of objects."""
    @property
    def span(self) -> tuple[float, float]:
        """The start and the end of the time that statistics cover."""
    @property
    def rng(self) -> Rng:
        """The object's own random numbers."""
    def send(self, to: int, delay: float, event: Any = None, *, priority: int | None = None) -> Handle:
        """Schedules a copy of `event` for the object `to`, `delay` from now."""
    def send_at(self, to: int, time: float, event: Any = None, *, priority: int | None = None) -> Handle:
        """As `send`, at a time that is not in the past."""
    def send_after(self, to: int, delay: Distribution, event: Any = None, *, priority: int | None = None) -> Handle:
        """As `send`, with a delay that is drawn from `rng`."""
    def retract(self, handle: Handle) -> None:
        """Removes an event that this object sent, unless it has run."""
    def generator(self, purpose: str) -> Rng:
        """A further generator, for a state to keep. It depends only on the seed, the object and the `purpose`."""
    def emit(self, stream: str, record: Any) -> None:
        """Adds `record` to an output stream, once this event commits."""
    def publish(self, name: str, measure: Counter | Tally | Histogram | Level) -> None:
        """In `finish`: pools `measure` with the others of that name."""
    def read(self, id: int) -> Any:
        """A copy of another object's state, in a model that sets `shares_state`."""
    def write(self, id: int, change: Callable[[Any], _T]) -> _T:
        """Calls `change` with another object's state, and gives what that returns."""
    def check(self) -> None:
        """Raises `Doomed` if this event will be undone. A handler is interrupted without it too."""
    def spend(self, microseconds: float) -> None:
        """Declares work of so many microseconds, for the simulated cluster."""
    def stop(self) -> None:
        """Ends the run after this event, if it commits."""

@final
class Sample:
    """What `Model.sample` can do."""

    @property
    def now(self) -> float:
        """The simulated time."""
    @property
    def span(self) -> tuple[float, float]:
        """The start and the end of the time that statistics cover."""
    def emit(self, stream: str, record: Any) -> None:
        """Adds `record` to an output stream."""
    def stop(self) -> None:
        """Ends the run at this sample."""

class _Measure:
    def figures(self, cx: Context | Sample) -> dict[str, Any]:
        """Its figures so far, by name, as `Run.statistics` has them."""

@final
class Counter(_Measure):
    """Counts occurrences, such as lost calls."""

    def add(self, cx: Context) -> None:
        """Counts one."""
    @property
    def count(self) -> int:
        """How many there have been."""

@final
class Tally(_Measure):
    """The count, mean, deviation and extremes of observations, such as waits."""

    def add(self, value: float, cx: Context) -> None:
        """Adds an observation."""
    @property
    def count(self) -> int:
        """The number of observations."""
    @property
    def mean(self) -> float:
        """Their mean, or NaN if there are none."""

@final
class Histogram(_Measure):
    """A `Tally` with quantiles. It needs no range."""

    def add(self, value: float, cx: Context) -> None:
        """Adds an observation."""

@final
class Level(_Measure):
    """A quantity that is weighted by time, such as the length of a queue. It starts at 0."""

    def set(self, value: float, cx: Context) -> None:
        """Changes it from now on."""
    def set_share(self, part: float, whole: float, cx: Context) -> None:
        """Sets it to `part` over `whole`, and weights the time by `whole`."""
    @property
    def value(self) -> float:
        """What it is now."""

# The rest is private to the package.

@final
class Servers:
    @staticmethod
    def make(servers: int | None, capacity: int | None, is_preemptive: bool, number: int) -> Servers: ...
    def submit(
        self, customer: int, terms: tuple[float, int, float, int, float | None], cx: Context
    ) -> tuple[Ticket | None, int | None, int | None]: ...
    def handle(self, timer: Timer, cx: Context) -> tuple[str, int, Any]: ...
    def release(self, server: int, cx: Context) -> int: ...
    def cancel(self, ticket: Ticket, cx: Context) -> int | None: ...
    def rerank(self, ticket: Ticket, priority: int, rank: float, cx: Context) -> bool: ...
    def set_servers(self, servers: int, cx: Context) -> None: ...
    def set_capacity(self, customers: int | None) -> None: ...
    def suspend(self, server: int, cx: Context) -> None: ...
    def resume(self, server: int, cx: Context) -> None: ...
    def publish(self, name: str, cx: Context) -> None: ...
    def servers(self) -> int | None: ...
    def waiting(self) -> list[int]: ...
    def customer(self, server: int) -> int | None: ...
    def statistics(self) -> dict[str, Any]: ...

@final
class Watch:
    def run(self, adapter: Adapter, settings: Settings) -> str: ...
    def start(self, adapter: Adapter, settings: Settings) -> Steps: ...
    def set_interrupted(self, is_interrupted: bool) -> None: ...
    def progress(self) -> tuple[float | None, float, float]: ...
    def streams(self) -> dict[str, str]: ...

@final
class Steps:
    def advance_to(self, time: float) -> None: ...
    def now(self) -> float: ...
    def ended(self) -> str | None: ...
    def states(self) -> list[Any]: ...
    def inject(self, to: int, time: float, event: Any, priority: int | None) -> None: ...
    def fork(self, seed: int | None) -> Steps: ...
    def checkpoint(self, folder: AnyPath, parameters: dict[str, Any]) -> None: ...
    def summary(self) -> str: ...

def main(arguments: Sequence[str], command: Sequence[str]) -> int: ...
def main_of(offer: Offer, arguments: Sequence[str], command: Sequence[str]) -> int: ...
def must_leave() -> bool: ...
def end_with_parent() -> None: ...
def generator_at(place: int | None) -> Rng: ...
