"""The models that `table.py` times."""

import math
from collections import deque
from dataclasses import dataclass, field

import peekwarp as pw


@dataclass
class Desk:
    queue: deque[float] = field(default_factory=deque)
    served: int = 0
    time_spent: float = 0.0


@dataclass
class MM1(pw.Model):
    """One server, at a load of 0.9. Its results are the customers served and their mean stay, which is near 10."""

    objects = 1

    def init(self, cx: pw.Context) -> Desk:
        cx.send(0, 0.0, "arrival")
        return Desk()

    def handle(self, desk: Desk, event: str, cx: pw.Context) -> None:
        if event == "arrival":
            cx.send(0, cx.rng.exponential(1 / 0.9), "arrival")
            desk.queue.append(cx.now)
            starts_service = len(desk.queue) == 1
        else:
            desk.served += 1
            desk.time_spent += cx.now - desk.queue.popleft()
            starts_service = bool(desk.queue)
        if starts_service:
            cx.send(0, cx.rng.exponential(1.0), "departure")

    def results(self, desks: list[Desk]) -> tuple[int, float]:
        return desks[0].served, desks[0].time_spent / desks[0].served


@dataclass
class Phold(pw.Model):
    """As the shipped one. An event's work is a loop in Python that never calls `check`."""

    objects: int = 1024
    events: int = 16
    remote: float = 0.25
    lookahead: float = 0.1
    mean: float = 1.0
    steps: int = 0
    is_work_exponential: bool = False

    def init(self, cx: pw.Context) -> dict[str, int]:
        for _ in range(self.events):
            cx.send(cx.id, self.lookahead + cx.rng.exponential(self.mean))
        return {"events": 0}

    def handle(self, state: dict[str, int], event: None, cx: pw.Context) -> None:
        state["events"] += 1
        rng = cx.rng
        if self.steps:
            work(math.ceil(rng.exponential(self.steps)) if self.is_work_exponential else self.steps)
        to = rng.below(self.objects) if rng.uniform() < self.remote else cx.id
        cx.send(to, self.lookahead + rng.exponential(self.mean))

    def results(self, states: list[dict[str, int]]) -> int:
        return sum(state["events"] for state in states)


def work(steps: int) -> float:
    x = 0.5
    for _ in range(steps):
        x = 3.9 * x * (1.0 - x)
    return x
