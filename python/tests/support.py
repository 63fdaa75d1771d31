"""Models and helpers that several files use."""

import os
import subprocess
import sys
import time
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path

import peekwarp as pw

ROOT = Path(__file__).resolve().parents[2]
DEADLINE = 60

SEQUENTIAL = {"backend": "sequential"}
TWO = {"workers": 2}
OPTIMISTIC = {"workers": 2, "flags": ["--tune=mode=optimistic,rebalance=off"]}


def wait_for(condition):
    deadline = time.monotonic() + DEADLINE
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.005)


def python(*words, **options):
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE, **options)


def is_alive(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def note_process(folder):
    Path(folder, str(os.getpid())).touch()


class Ring(pw.Model):
    def __init__(self, size, step=1):
        self.objects, self.step = size, step

    def init(self, cx):
        cx.send(cx.id, 1.0, None)
        return {"hops": 0}

    def handle(self, state, event, cx):
        state["hops"] += self.step
        cx.send((cx.id + 1) % self.objects, 1.0, None)

    def results(self, states):
        return sum(state["hops"] for state in states)


@dataclass
class Patient:
    came: float
    visits: list[int] = field(default_factory=list)


@dataclass
class Ward:
    beds: pw.Resource
    arrivals: pw.Rng
    alarm: pw.Handle
    stays: pw.Histogram = field(default_factory=pw.Histogram)
    waits: pw.Tally = field(default_factory=pw.Tally)
    lost: pw.Counter = field(default_factory=pw.Counter)
    load: pw.Level = field(default_factory=pw.Level)
    latest: deque = field(default_factory=lambda: deque(maxlen=3))


@dataclass
class Hospitals(pw.Model):
    """It uses every part of the context, with no least delay. A stored snapshot is of it, so it must not change."""

    objects: int = 6
    gap: float = 1.0
    stay: pw.Distribution = field(default_factory=lambda: pw.Distribution("gamma(2, 0.6)"))
    sample_every = 10.0

    def init(self, cx):
        cx.send(cx.id, cx.rng.uniform(), "arrival")
        beds = pw.Resource(2, capacity=6, preemptive=True)
        return Ward(beds, cx.generator("arrivals"), cx.send(cx.id, 2.0, ("alarm", cx.id), priority=3))

    def handle(self, ward, event, cx):
        cx.spend(20)
        match event:
            case "arrival":
                cx.send(cx.id, ward.arrivals.exponential(self.gap), "arrival")
                self.admit(ward, Patient(cx.now), cx)
            case Patient():
                self.admit(ward, event, cx)
            case pw.Timer():
                self.notice(ward, ward.beds.handle(event, cx), cx)
            case ("alarm", id):
                cx.emit("alarms", {"time": cx.now, "ward": id})
        ward.load.set(ward.beds.present, cx)

    def admit(self, ward, patient, cx):
        cx.retract(ward.alarm)
        ward.alarm = cx.send(cx.id, 2.0, ("alarm", cx.id), priority=3)
        work, priority = self.stay.draw(cx.rng), cx.rng.below(2)
        if ward.beds.request(patient, work, cx, priority=priority, patience=3.0).refused:
            ward.lost.add(cx)

    def notice(self, ward, notice, cx):
        patient = Patient(notice.customer.came, [*notice.customer.visits, cx.id])
        ward.latest.append(patient)
        if isinstance(notice, pw.Served):
            ward.waits.add(notice.waited, cx)
        if cx.rng.uniform() < 0.4:
            cx.send(cx.rng.below(cx.objects), cx.rng.exponential(0.05), patient)
        else:
            ward.stays.add(cx.now - patient.came, cx)
            cx.emit("discharges", patient)

    def sample(self, wards, cx):
        cx.emit("census", {"time": cx.now, "present": sum(ward.beds.present for ward in wards)})

    def finish(self, ward, cx):
        ward.beds.publish("beds", cx)
        for name in ("stays", "waits", "lost", "load"):
            cx.publish(name, getattr(ward, name))

    def results(self, wards):
        return {
            "lost": sum(ward.lost.count for ward in wards),
            "latest": [list(ward.latest) for ward in wards],
        }
