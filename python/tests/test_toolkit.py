"""Generators, distributions, statistics and resources."""

import copy
import pickle

import pytest
from support import SEQUENTIAL

import peekwarp as pw


class Till(pw.Model):
    objects = 1

    def __init__(self, arrivals, service):
        self.arrivals, self.service = pw.Distribution(arrivals), pw.Distribution(service)

    def init(self, cx):
        cx.send(0, 0.0)
        return pw.Resource(1)

    def handle(self, till, event, cx):
        if event:
            till.handle(event, cx)
        else:
            cx.send_after(0, self.arrivals)
            till.request(None, self.service.draw(cx.rng), cx)

    def finish(self, till, cx):
        till.publish("till", cx)


def test_a_queue_agrees_with_its_formula():
    means = pw.run(Till("exponential(2)", "exponential(1)"), end=50_000, warm_up=100, **SEQUENTIAL).statistics["mean"]
    assert means[["till.wait", "till.queue", "till.utilisation"]].tolist() == pytest.approx([1, 0.5, 0.5], rel=0.1)


def test_samples_are_read_from_their_file(way, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "times.csv").write_text("minutes\n0.25\n0.25\n")
    assert pw.run(Till(1, "samples(times.csv)"), end=100, **way).statistics["mean"]["till.utilisation"] == 0.25
    with pytest.raises(pw.InputError, match=r"cannot read .*absent\.csv"):
        pw.run(Till(1, "samples(absent.csv)"), **way)


def test_a_model_refuses_samples_that_have_changed_since_it_ran(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = Till(1, "samples(times.csv)")
    (tmp_path / "times.csv").write_text("0.25\n0.25\n")
    assert pw.run(model, end=9, **SEQUENTIAL).digest == pw.run(model, end=9, **SEQUENTIAL).digest
    (tmp_path / "times.csv").write_text("0.5\n0.5\n")
    with pytest.raises(pw.InputError, match="has changed since an earlier run"):
        pw.run(model, end=9, **SEQUENTIAL)


class Scripted(pw.Model):
    objects = 1

    def init(self, cx):
        desk = pw.Resource(1, capacity=4, number=7)
        desk.request("holder", None, cx)
        desk.request("slow", 5.0, cx)
        desk.request("hasty", 1.0, cx, patience=1.5)
        late = desk.request("late", 1.0, cx, rank=1.0)
        assert desk.request(None, 1.0, cx) == pw.Admission(None, None, pw.Refused(None))
        assert desk.rerank(late.ticket, cx, rank=-1.0)
        assert (desk.waiting, desk.customer(0)) == (["late", "slow", "hasty"], "holder")
        for time, step in enumerate(["release", "suspend", "resume"]):
            cx.send(0, 2.0 + time / 2, step)
        return desk, []

    def handle(self, state, event, cx):
        desk, log = state
        if isinstance(event, pw.Timer):
            assert event.resource == 7
            log.append((cx.now, desk.handle(event, cx)))
        else:
            getattr(desk, event)(0, cx)
        if event == "resume":
            assert desk.cancel(desk.request("gone", 1.0, cx).ticket, cx) == pw.Reneged("gone")
            desk.set_servers(2, cx)


def test_a_resource_grants_reranks_breaks_down_and_changes_its_shift():
    [(desk, log)] = pw.run(Scripted(), **SEQUENTIAL).states
    assert log == [
        (0, pw.Granted("holder", 0)),
        (1.5, pw.Reneged("hasty")),
        (3.5, pw.Served("late", 2.0)),
        (8, pw.Served("slow", 3.0)),
    ]
    assert repr(desk) == "Resource(servers=2, present=0, waiting=0)"
    assert desk.statistics["reneged"].count == 2


class Measures(pw.Model):
    objects, end, warm_up_time = 2, 5.0, 1.0

    def init(self, cx):
        for time in range(5):
            cx.send(cx.id, time, 10.0 * time)
        return {
            "counter": pw.Counter(),
            "tally": pw.Tally(),
            "histogram": pw.Histogram(),
            "level": pw.Level(),
        }

    def handle(self, state, value, cx):
        state["counter"].add(cx)
        state["tally"].add(value, cx)
        state["histogram"].add(value, cx)
        state["level"].set(value, cx)

    def finish(self, state, cx):
        cx.emit("own", state["histogram"].figures(cx))
        for name, measure in state.items():
            cx.publish(name, measure)


def test_statistics_leave_out_the_warm_up_and_are_pooled():
    run = pw.run(Measures(), **SEQUENTIAL)
    table = run.statistics
    assert table["count"].to_dict() == {"counter": 8, "histogram": 8, "level": 2, "tally": 8}
    assert (table["mean"]["tally"], table["mean"]["level"], table["rate"]["counter"]) == (25, 25, 2)
    assert table["p50"]["histogram"] == pytest.approx(20, rel=0.016)
    assert run.streams["own"]["max"].tolist() == [40, 40]
    assert pickle.loads(pickle.dumps(run.states[0])) == run.states[0]
    assert repr(run.states[0]["histogram"]) == "Histogram(count=4)"


def test_a_generator_works_outside_a_run():
    rng = pw.Rng(1)
    twin, items = copy.deepcopy(rng), list(range(10))
    assert [rng.normal(0, 1), rng.bits(), rng.choice("abc")] == [
        twin.normal(0, 1),
        twin.bits(),
        twin.choice("abc"),
    ]
    rng.shuffle(items)
    assert items != sorted(items) == list(range(10))
    assert all(2 <= rng.uniform(2, 3) < 3 for _ in range(100))
    with pytest.raises(ValueError, match="the bound is 0"):
        rng.below(0)
    with pytest.raises(ValueError, match="`scale` of `gamma` is -1"):
        pw.Distribution("gamma(2, -1)")
