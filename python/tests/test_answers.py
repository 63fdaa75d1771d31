"""One answer, on every backend."""

import enum
import json
import pickle
from collections import namedtuple
from dataclasses import dataclass

import pytest
from support import OPTIMISTIC, SEQUENTIAL, TWO, Hospitals, Patient, Ring, python

import peekwarp as pw


def test_the_ring_has_the_digest_of_its_twin_in_rust(way):
    run = pw.run(Ring(100), end=50, seed=1, **way)
    assert (run.results, run.committed, run.ended, run.time) == (4900, 4900, "end_time", 50)
    assert run.states == [{"hops": 49}] * 100
    # `cargo run --example ring -- run --set size=100 --end 50`
    assert run.digest == "0a5caf9d91084d20"


@pytest.fixture(scope="module")
def oracle():
    return pw.run(Hospitals(), end=40, warm_up=5, **SEQUENTIAL)


@pytest.mark.parametrize(
    "way",
    [TWO, OPTIMISTIC, {"workers": 3}, {"backend": "udp"}, {"backend": "simulated", "nodes": 3}],
    ids=["two", "optimistic", "three", "udp", "simulated"],
)
@pytest.mark.filterwarnings("ignore:.*cores")
def test_a_model_that_uses_everything_has_one_answer(oracle, way):
    run = pw.run(Hospitals(), end=40, warm_up=5, **way)
    assert (run.digest, run.results, run.committed) == (oracle.digest, oracle.results, oracle.committed)
    assert run.statistics.equals(oracle.statistics)
    assert sorted(run.streams) == ["alarms", "census", "discharges"]
    assert all(run.streams[name].equals(oracle.streams[name]) for name in run.streams)
    if way.get("backend") == "simulated":
        assert run.rollbacks > 0


def test_seeded_schedules_give_the_sequential_answer(oracle):
    flags = [[f"--schedule={seed}"] for seed in range(1, 5)]
    runs = [pw.run(Hospitals(), end=40, warm_up=5, backend="simulated", flags=own) for own in flags]
    assert {run.digest for run in runs} == {oracle.digest}
    assert sum(run.preempted for run in runs) > 0


class Ties(pw.Model):
    objects = 2

    def init(self, cx):
        for letter in ["Zab", "c"][cx.id]:
            cx.send(0, 1.0, letter)
        cx.send_at(0, 1.0, f"{cx.id}", priority=2 - cx.id)
        return []

    def handle(self, seen, letter, cx):
        seen.append(letter)
        if letter == "a":
            cx.send(0, 0.0, "d")

    def priority(self, letter):
        return 9 if letter.isupper() else 0


def test_ties_run_by_priority_depth_sender_and_order_of_sending(way):
    assert "".join(pw.run(Ties(), **way).states[0]) == "abcd10Z"


Point = namedtuple("Point", "x y")
Colour = enum.Enum("Colour", "RED GREEN")
EVENTS = [
    *(None, True, 0, -(2**63), 2**70, -0.0, float("inf"), "", "é\ud800", b"\0"),
    *(
        (),
        (1, ("a", 2.5, None)),
        tuple(range(40)),
        ([1], 2),
        Point(1, 2),
        Colour.RED,
        {"a": {1}},
        Patient(1.0),
    ),
]


class Echo(pw.Model):
    objects = 2

    def init(self, cx):
        for event in EVENTS:
            cx.send(1 - cx.id, 1.0, event)
        return []

    def handle(self, seen, event, cx):
        seen.append(event)


def test_an_event_arrives_as_it_was_sent(way):
    for seen in pw.run(Echo(), **way).states:
        assert [(type(event), repr(event)) for event in seen] == [(type(event), repr(event)) for event in EVENTS]


class Aliases(pw.Model):
    """Each mistake here would give another answer in parallel, if anything were shared."""

    objects = 4

    def __init__(self):
        self.first = {"kept": [], "sum": 0}

    def init(self, cx):
        cx.send(cx.id, 1.0, [cx.id])
        return self.first

    def handle(self, state, event, cx):
        cx.spend(30)
        state["kept"] = [*state["kept"][-2:], event]
        event.append(cx.id)
        del event[:-3]
        cx.send(cx.rng.below(4), cx.rng.exponential(1.0), event)
        state["kept"][0][0] += 1
        event[-1] += 100
        state["sum"] += sum(map(sum, state["kept"]))

    def results(self, states):
        return states


def test_nothing_is_shared_between_states_events_and_saved_copies():
    model = Aliases()
    oracle = pw.run(model, end=60, **SEQUENTIAL)
    run = pw.run(model, end=60, backend="simulated", nodes=4, flags=["--tune=mode=optimistic"])
    assert run.rollbacks > 0
    assert run.results == oracle.results == pw.run(model, end=60, **TWO).results
    assert model.first == {"kept": [], "sum": 0}


class Tidies(Ring):
    sample_every = 1.0

    def init(self, cx):
        return super().init(cx) if cx.id == 0 else {"hops": 0}

    def sample(self, states, cx):
        for state in states:
            state["hops"] = 100

    def finish(self, state, cx):
        state["hops"] += 10


def test_finish_changes_its_state_and_a_sample_only_copies(way):
    assert pw.run(Tidies(4), end=3, **way).states == [{"hops": hops} for hops in (11, 11, 10, 10)]


class Bank(pw.Model):
    objects, shares_state = 3, True

    def init(self, cx):
        cx.send(cx.id, cx.id)
        return {"money": [80, 0, 10][cx.id]}

    def handle(self, own, event, cx):
        other, half = (cx.id + 1) % 3, own["money"] // 2
        if cx.read(other)["money"] < own["money"]:
            cx.write(other, lambda theirs: theirs.update(money=theirs["money"] + half))
            own["money"] -= half


def test_a_handler_reads_and_writes_other_states(way):
    assert [state["money"] for state in pw.run(Bank(), **way).states] == [40, 20, 30]


@dataclass(frozen=True)
class Stopping(pw.Model):
    objects: int = 2
    by_sample: bool = False
    start_time, end, sample_every = 10.0, 100.0, 4.0

    def init(self, cx):
        cx.send(cx.id, 1.0)
        return {"count": 0}

    def handle(self, state, event, cx):
        state["count"] += 1
        cx.send(cx.id, 1.0)
        if cx.now == 20:
            cx.stop()

    def sample(self, states, cx):
        if self.by_sample and states[1]["count"] > 4:
            cx.stop()

    def results(self, states):
        import numpy as np

        return np.array([state["count"] for state in states]), {(1, 2): {"b", "a"}}

    def place(self, object, workers):
        return (object + 1) % workers


def test_an_event_or_a_sample_ends_the_run_and_results_keep_their_types(way):
    run = pw.run(Stopping, **way)
    assert (run.ended, run.time, run.results[0].tolist()) == ("stop", 20, [10, 9])
    assert run.results[1] == {(1, 2): {"a", "b"}}
    run = pw.run(Stopping, parameters={"by_sample": True}, **way)
    assert (run.ended, run.time, run.results[0].tolist()) == ("condition", 18, [7, 7])


SCRIPT = """
import dataclasses, enum, functools, json, typing, peekwarp as pw

LIMIT = 3
class Kind(enum.Enum):
    NEW = 1
@dataclasses.dataclass
class Parcel:
    kind: Kind
    hops: int
@functools.cache
def successor(number):
    return successor(number - 1) + 1 if number else 1
def onward(parcel):
    return Parcel(parcel.kind, successor(parcel.hops))

class Post(pw.Model):
    objects = 4
    class Office(typing.NamedTuple):
        seen: list
    def init(self, cx):
        cx.send(cx.id, 1.0, Parcel(Kind.NEW, 0))
        return self.Office([])
    def handle(self, office, parcel, cx):
        office.seen.append(parcel)
        if parcel.hops < LIMIT:
            cx.send((cx.id + 1) % 4, 1.0, onward(parcel))
    def results(self, states):
        print("summing up")
        return states[0].seen

runs = [pw.run(Post(), workers=2), pw.run(Post(), backend="sequential")]
assert runs[0].results == runs[1].results == [Parcel(Kind.NEW, hops) for hops in range(4)]
print(json.dumps([run.digest for run in runs]))
"""


def test_classes_that_have_no_file_reach_the_workers():
    done = python("-c", SCRIPT)
    assert (done.returncode, done.stderr) == (0, "")
    *printed, digests = done.stdout.splitlines()
    assert printed == ["summing up"] * 2
    assert len(set(json.loads(digests))) == 1


DELAY, NOTHING = 1.0, object()


class Configured(Ring):
    bonus = 0

    def handle(self, state, event, cx, default=NOTHING):
        state["hops"] += self.bonus + (default is NOTHING)
        cx.send(cx.id, DELAY)


def test_workers_see_what_the_caller_has_changed_in_an_imported_module(monkeypatch):
    monkeypatch.setitem(globals(), "DELAY", 0.5)
    monkeypatch.setattr(Configured, "bonus", 9)
    assert pw.run(Configured(2), end=3, **TWO).results == 2 * 4 * 10


def test_a_model_survives_pickling():
    copy = pickle.loads(pickle.dumps(Ring(5)))
    assert repr(copy) == "Ring(size=5, step=1)"
    assert pw.run(copy, end=3, **TWO).results == 10
