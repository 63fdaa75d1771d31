"""Each of Python's ways to break the rule."""

import dataclasses
import functools
import random
import time

import pytest
from support import Hospitals, Patient

import peekwarp as pw

total = 0
seen = []


class Base(pw.Model):
    """Only object 1 misbehaves, at time 2."""

    objects, end = 2, 4.0

    def init(self, cx):
        cx.send(cx.id, 1.0, Patient(0.0))
        return {}

    def handle(self, state, event, cx):
        cx.send(cx.id, 1.0, Patient(cx.now))
        if (cx.id, cx.now) == (1, 2):
            self.misbehave(state, event)


def count():
    global total
    total += 1


class Rebinds(Base):
    def misbehave(self, state, event):
        count()


class Appends(Base):
    def misbehave(self, state, event):
        seen.append(1)


class SharesInClass(Base):
    served = {}  # noqa: RUF012

    def misbehave(self, state, event):
        self.served["last"] = 1


class ChangesSelf(Base):
    def misbehave(self, state, event):
        self.latest = event.came


class Draws(Base):
    def misbehave(self, state, event):
        random.random()


class DrawsFromNumPy(Base):
    def misbehave(self, state, event):
        import numpy as np

        state["x"] = np.random.rand()


class ChangesEvent(Base):
    def misbehave(self, state, event):
        event.visits.append(1)


class WalksASet(Base):
    def misbehave(self, state, event):
        state["first"] = next(iter({"north", "south"}))


class ReadsTheClock(Base):
    def misbehave(self, state, event):
        state["at"] = time.time()


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (Rebinds, "it changed the global `total`"),
        (Appends, "it changed the global `seen`"),
        (SharesInClass, "it changed the class attribute `SharesInClass.served`"),
        (ChangesSelf, "it changed `self.latest`"),
        (Draws, "it drew from the module `random`"),
        (DrawsFromNumPy, "it drew from the module `numpy.random`"),
        (ChangesEvent, "it changed its event"),
        (WalksASet, "(?s)`state.first` was.*the order of a set"),
        (ReadsTheClock, "`state.at` was"),
    ],
)
def test_it_names_the_event_and_the_cause(model, words):
    with pytest.raises(pw.UnrepeatableError, match=words) as caught:
        pw.verify(model)
    assert (caught.value.object, caught.value.time) == (1, 2)
    assert "Arc<" not in str(caught.value)
    assert (total, seen) == (0, [])


class ListsASet(Base):
    def misbehave(self, state, event):
        pass

    def results(self, states):
        return list({"north", "south"})


def test_it_finds_the_order_of_a_set_in_the_results():
    with pytest.raises(pw.UnrepeatableError, match=r"(?s)`results` at time 4.*the order of a set"):
        pw.verify(ListsASet)


@functools.cache
def square(number):
    return number * number


class Innocent(Base):
    @functools.cached_property
    def table(self):
        return [square(number) for number in range(5)]

    def misbehave(self, state, event):
        state["names"] = {"north", "south", "east"}
        state["loop"] = state
        state["own"] = random.Random(3)
        state["next"] = dataclasses.replace(event, came=self.table[3] + state["own"].random())


def test_models_that_keep_the_rule_pass():
    assert pw.verify(Innocent) == pw.Verified(events=6, time=4, covered=1)
    assert pw.verify(Hospitals(3), end=5).events == pw.run(Hospitals(3), end=5, workers=1).committed
    assert pw.verify("phold", parameters={"objects": 4}, end=3).covered == 1
