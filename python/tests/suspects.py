"""Models for `verify`. Its many processes start sooner if they need not import pytest."""

import dataclasses
import functools
import random
import time

from support import Patient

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


class ListsASet(Base):
    def misbehave(self, state, event):
        pass

    def results(self, states):
        return list({"north", "south"})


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
