"""A run goes by the code and the values that the caller has at that moment."""

import sys

import pytest
from support import SEQUENTIAL, TWO, Hospitals, python

import peekwarp as pw

MODEL = """
import peekwarp as pw
import shop.config

EXTRA = 0
def extra(): return EXTRA
def policy(): return 0
def bonus(): return 0
def generous(): return 1000
HANDLERS = {"a": extra}

class Shop(pw.Model):
    objects = 2
    def init(self, cx):
        cx.send(cx.id, 1.0)
        return [0]
    def handle(self, state, event, cx):
        state[0] = shop.config.RATE + HANDLERS["a"]() + policy() + bonus()
    def results(self, states): return states[1][0]
"""

SCRIPT = """
import peekwarp as pw, shop.config, shop.model
shop.config.RATE, shop.model.EXTRA, shop.model.policy, shop.model.bonus = 1, 10, lambda: 100, shop.model.generous
print(pw.run(shop.model.Shop(), backend="sequential").results, pw.run(shop.model.Shop(), workers=2).results)
"""


def test_workers_see_changes_in_submodules_behind_containers_and_of_functions(tmp_path):
    (tmp_path / "shop").mkdir()
    for name, text in {"__init__": "", "config": "RATE = 0", "model": MODEL}.items():
        (tmp_path / "shop" / f"{name}.py").write_text(text)
    done = python("-c", SCRIPT, cwd=tmp_path)
    assert done.stdout == "1111 1111\n", done.stderr


PRICE = 5


class Priced(pw.Model):
    objects = 1

    def __init__(self, count=1):
        self.count = count

    def init(self, cx):
        return self.count * PRICE

    def handle(self, state, event, cx):
        pass

    def results(self, states):
        return states[0]


def test_a_study_that_goes_on_warns_if_a_global_has_changed(tmp_path, monkeypatch):
    pw.sweep(Priced(), {"count": [1, 2]}, out=tmp_path / "study")
    monkeypatch.setattr(sys.modules[__name__], "PRICE", 3)
    with pytest.warns(pw.RunWarning, match="program"):
        pw.sweep(Priced(), {"count": [1, 2, 3]}, out=tmp_path / "study")


def test_a_run_never_gives_the_records_of_a_later_one(tmp_path):
    first = pw.run(Hospitals(), end=20, out=tmp_path / "out", **TWO)
    pw.run(Hospitals(), end=40, out=tmp_path / "out", overwrite=True, **SEQUENTIAL)
    with pytest.raises(pw.InputError, match="has changed since this run"):
        first.streams["discharges"]
