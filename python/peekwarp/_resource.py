"""Servers with one queue."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from ._native import Servers

if TYPE_CHECKING:
    from ._native import Context, Ticket, Timer

C = TypeVar("C")


@dataclass
class Served(Generic[C]):
    """A service has ended, and its customer leaves."""

    customer: C
    waited: float
    """All its time in the queue."""


@dataclass
class Reneged(Generic[C]):
    """A customer has run out of patience, and leaves."""

    customer: C


@dataclass
class Granted(Generic[C]):
    """A request with no `work` has got a server, and keeps it until `release`."""

    customer: C
    server: int


@dataclass
class Refused(Generic[C]):
    """There is no room for a customer."""

    customer: C


@dataclass
class Admission(Generic[C]):
    """What has become of a request."""

    ticket: Ticket | None
    """Names it for `cancel` and `rerank`, unless it was refused."""
    server: int | None
    """Its server, if it did not have to wait."""
    refused: Refused[C] | None
    """If the resource was full: this customer, or the one that it has preempted."""


class Resource(Generic[C]):
    """Servers with one queue of customers, for a state to keep. A customer is anything that pickles.

    It times services and patience by sending its object a `Timer`, which the handler passes to `handle`.
    It keeps its own statistics.

    Args:
        servers: How many there are. With `None`, nobody waits.
        capacity: It refuses a customer when it has so many, those in service included.
        preemptive: Lets a customer take the server of a less urgent one, who later resumes its service.
        number: From 0 to 255. It tells the timers of an object's resources apart.
    """

    # Snapshots hold these three by their names.
    _servers: Servers
    _customers: dict[int, C]
    _requests: int

    def __init__(
        self,
        servers: int | None = 1,
        *,
        capacity: int | None = None,
        preemptive: bool = False,
        number: int = 0,
    ) -> None:
        self._servers, self._customers, self._requests = (
            Servers.make(servers, capacity, preemptive, number),
            {},
            0,
        )

    def request(
        self,
        customer: C,
        work: float | None,
        cx: Context,
        *,
        priority: int = 0,
        rank: float = 0.0,
        servers: int = 1,
        patience: float | None = None,
    ) -> Admission[C]:
        """Serves a customer, or has it wait.

        Args:
            customer: Who it is.
            work: The time that the service takes. With `None` it is `Granted` a server, until `release`.
            cx: The handler's context.
            priority: Lower numbers go first, and equal ones by `rank` and then by arrival.
            rank: Any number, such as a due date. It preempts nobody.
            servers: How many it needs at once.
            patience: It reneges if its service has not begun after so long.
        """
        number = self._requests
        terms = (math.inf if work is None else work, priority, rank, servers, patience)
        ticket, server, refused = self._servers.submit(number, terms, cx)
        self._requests, self._customers[number] = number + 1, customer
        return Admission(ticket, server, None if refused is None else Refused(self._customers.pop(refused)))

    def handle(self, timer: Timer, cx: Context) -> Served[C] | Reneged[C] | Granted[C]:
        """Acts on one of its timers, and says what has happened."""
        kind, number, detail = self._servers.handle(timer, cx)
        if kind == "served":
            return Served(self._customers.pop(number), detail)
        if kind == "reneged":
            return Reneged(self._customers.pop(number))
        return Granted(self._customers[number], detail)

    def release(self, server: int, cx: Context) -> C:
        """Ends the service on a server now, and gives its customer."""
        return self._customers.pop(self._servers.release(server, cx))

    def cancel(self, ticket: Ticket, cx: Context) -> Reneged[C] | None:
        """Takes a request out of the queue. It does nothing to one that is not waiting."""
        number = self._servers.cancel(ticket, cx)
        return None if number is None else Reneged(self._customers.pop(number))

    def rerank(self, ticket: Ticket, cx: Context, *, priority: int = 0, rank: float = 0.0) -> bool:
        """Moves a request in the queue, and says whether it was waiting."""
        return self._servers.rerank(ticket, priority, rank, cx)

    def set_servers(self, servers: int, cx: Context) -> None:
        """Changes their number, as at a change of shift. A busy one finishes its customer before it leaves."""
        self._servers.set_servers(servers, cx)

    def set_capacity(self, capacity: int | None) -> None:
        """Changes that. The customers that it has stay."""
        self._servers.set_capacity(capacity)

    def suspend(self, server: int, cx: Context) -> None:
        """Takes a server out of service, as for a breakdown. Its customer waits on it."""
        self._servers.suspend(server, cx)

    def resume(self, server: int, cx: Context) -> None:
        """Puts a suspended server back to work."""
        self._servers.resume(server, cx)

    def customer(self, server: int) -> C | None:
        """The one that has this server."""
        number = self._servers.customer(server)
        return None if number is None else self._customers[number]

    def publish(self, name: str, cx: Context) -> None:
        """In `finish`: publishes each of its `statistics`, as `name.wait` and so on."""
        self._servers.publish(name, cx)

    @property
    def servers(self) -> int | None:
        """How many are on shift."""
        return self._servers.servers()

    @property
    def waiting(self) -> list[C]:
        """The customers in the queue, the next first."""
        return [self._customers[number] for number in self._servers.waiting()]

    @property
    def present(self) -> int:
        """The number of its customers, waiting or not."""
        return len(self._customers)

    @property
    def statistics(self) -> dict[str, Any]:
        """Copies of `arrived`, `refused`, `reneged`, `served`, `interrupted`, `wait`, `queue` and `utilisation`."""
        return self._servers.statistics()

    def __repr__(self) -> str:
        return f"Resource(servers={self.servers}, present={self.present}, waiting={len(self._servers.waiting())})"


# Pickles then have their public names, which outlive any move.
for _public in (Served, Reneged, Granted, Refused, Admission, Resource):
    _public.__module__ = "peekwarp"
