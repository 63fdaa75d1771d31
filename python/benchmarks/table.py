"""Times pairs of runs in turns: `python table.py [--turns N] [ROW ...]`. Each ratio is the median over the turns."""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

from models import MM1, Phold, work

import peekwarp as pw

# From a seed: events a second.
Contender = Callable[[int], float]


def rate(model: Any, **options: Any) -> Contender:
    return lambda seed: pw.run(model, seed=seed, progress=False, **options).event_rate


def against_sequential(model: pw.Model, end: float) -> tuple[Contender, Contender]:
    return rate(model, end=end, workers=2), rate(model, end=end, backend="sequential")


def rate_of_command(program: str, words: str, seed: int) -> float:
    command = [program, "run", *words.split(), f"--seed={seed}", "--json"]
    return float(json.loads(subprocess.run(command, check=True, capture_output=True).stdout)["event_rate"])


def rows(program: str) -> dict[str, tuple[Contender, Contender]]:
    steps_per_us = 1e-6 * 100_000 / min(timeit.repeat(partial(work, 100_000), number=1, repeat=20))
    pair = Phold(objects=2, events=2, remote=1, steps=round(1000 * steps_per_us), is_work_exponential=True)

    def long_events(microseconds: int) -> tuple[Contender, Contender]:
        model = Phold(objects=256, events=4, lookahead=0, steps=round(microseconds * steps_per_us))
        return against_sequential(model, end=2000 / microseconds)

    return {
        "phold": against_sequential(Phold(), end=200),
        "100us": long_events(100),
        "1ms": long_events(1000),
        "preemption": (rate(pair, end=300, workers=2), rate(pair, end=300, workers=2, preempt=False)),
        "shipped-pcs": (rate("pcs", end=1200), partial(rate_of_command, program, "pcs --end 1200")),
        "shipped-phold": (rate("phold", end=2000), partial(rate_of_command, program, "phold --end 2000")),
    }


def in_a_new_python(code: str) -> float:
    """The time of `code`, with its imports and without the interpreter's start."""
    timed = f"import time; started = time.perf_counter(); {code}; print(time.perf_counter() - started)"
    return float(subprocess.run([sys.executable, "-c", timed], cwd=sys.path[0], check=True, capture_output=True).stdout)


FIGURES: dict[str, tuple[Callable[[], float], str]] = {
    "mm1": (
        lambda: pw.run(MM1(), end=1e6, backend="sequential", progress=False).event_rate / 2,
        "customers/s",
    ),
    "import": (partial(in_a_new_python, "from peekwarp import *"), "s"),
    "start": (partial(in_a_new_python, "from models import *; pw.run(Phold(2), end=1, workers=2)"), "s"),
}


def spread(figures: list[float]) -> str:
    return f"{statistics.median(figures):.3g} ({min(figures):.3g} to {max(figures):.3g})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*")
    parser.add_argument("--turns", type=int, default=7)
    parser.add_argument("--command", default=shutil.which("peekwarp"), help="the one that Cargo has built")
    given = parser.parse_args()
    for name, (ours, baseline) in rows(given.command).items():
        if name in given.rows or not given.rows:
            turns = []
            for seed in range(1, given.turns + 1):
                rates = {one: one(seed) for one in (ours, baseline)[:: 1 if seed % 2 else -1]}
                turns.append((rates[ours] / rates[baseline], rates[ours]))
            ratios, own = map(list, zip(*turns, strict=True))
            print(f"{name}: {spread(ratios)}, at {spread(own)} events/s", flush=True)
    for name, (measure, unit) in FIGURES.items():
        if name in given.rows or not given.rows:
            print(f"{name}: {spread([measure() for _ in range(given.turns)])} {unit}", flush=True)


if __name__ == "__main__":
    main()
