"""A whole program: `python ring.py run --set size=1000 --end 100`."""

import peekwarp as pw


class Ring(pw.Model):
    """Tokens go round a ring."""

    def __init__(self, size: int = 8) -> None:
        self.objects = size

    def init(self, cx: pw.Context) -> dict[str, int]:
        cx.send(cx.id, 1.0)
        return {"hops": 0}

    def handle(self, state: dict[str, int], event: None, cx: pw.Context) -> None:
        state["hops"] += 1
        cx.send((cx.id + 1) % self.objects, 1.0)

    def results(self, states: list[dict[str, int]]) -> int:
        return sum(state["hops"] for state in states)


if __name__ == "__main__":
    pw.main(Ring)
