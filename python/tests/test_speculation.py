"""What an event that is undone does leaves no trace."""

import signal
import traceback
from pathlib import Path

import pytest
from support import OPTIMISTIC, SEQUENTIAL, wait_for

import peekwarp as pw


class Straggler(pw.Model):
    """Object 0 sends its straggler only once object 1 has run ahead and met the `hazard`."""

    objects = 3

    def __init__(self, hazard, folder, is_relayed=False):
        self.hazard, self.mark, self.is_relayed = hazard, folder and Path(folder, "ahead"), is_relayed

    def place(self, object, workers):
        return min(object, 1, workers - 1)

    def init(self, cx):
        if cx.id < 2:
            cx.send(cx.id, 1.0 + cx.id, ["send", "depend"][cx.id])
        return {"is_ready": False, "events": 0}

    def handle(self, state, event, cx):
        state["events"] += 1
        if event == "send":
            wait_for(lambda: not self.mark or self.mark.exists())
            cx.send(*((2, 0.5, "relay") if self.is_relayed else (1, 0.5, "ready")))
        elif event == "relay":
            cx.send(1, 0.25, "ready")
        elif event == "ready":
            state["is_ready"] = True
        elif not state["is_ready"]:
            cx.emit("ghosts", 1)
            cx.send(0, 1.0, "ghost")
            state["events"] += cx.rng.below(100)
            self.hazard(self.mark, state, cx)

    def results(self, states):
        return states


def loop(mark, state, cx):
    try:
        mark.touch()
        while True:
            pass
    finally:
        mark.with_name("left").touch()


def sleep(mark, state, cx):
    import time

    mark.touch()
    time.sleep(1000)


def loop_in_a_library(mark, state, cx):
    import difflib

    mark.touch()
    difflib.get_close_matches("a", iter(lambda: "b", None))


def swallow(mark, state, cx):
    try:
        loop(mark, state, cx)
    except BaseException:
        state["events"] = -1


def clean_up_slowly(mark, state, cx):
    try:
        mark.touch()
        while True:
            pass
    finally:
        signal.raise_signal(signal.SIGURG)
        mark.with_name("left").write_text("whole")


def divide(mark, state, cx):
    mark.touch()
    return 1 / 0


def leave(mark, state, cx):
    mark.touch()
    raise SystemExit(3)


def send_badly(mark, state, cx):
    mark.touch()
    cx.send(99, 1.0)


def stop_pickling(mark, state, cx):
    state["events"] = lambda: 0
    cx.send(1, 0.1, "ready")
    mark.touch()


def run_ahead(hazard, folder, capfd, is_relayed=False, **options):
    oracle = pw.run(Straggler(hazard, None, is_relayed), **SEQUENTIAL)
    run = pw.run(Straggler(hazard, folder, is_relayed), **OPTIMISTIC, **options)
    assert (folder / "ahead").exists()
    assert (run.digest, run.results, list(run.streams)) == (oracle.digest, oracle.results, [])
    assert run.executed > run.committed
    assert capfd.readouterr() == ("", "")
    return run


@pytest.mark.parametrize("hazard", [loop, sleep, loop_in_a_library, swallow])
def test_a_doomed_handler_is_interrupted_with_no_check(hazard, tmp_path, capfd):
    assert run_ahead(hazard, tmp_path, capfd).preempted > 0


def test_an_endless_loop_is_escaped_also_with_preemption_off(tmp_path, capfd):
    run_ahead(loop, tmp_path, capfd, preempt=False)
    assert (tmp_path / "left").exists()


def test_a_second_signal_lets_a_finally_block_end(tmp_path, capfd):
    run_ahead(clean_up_slowly, tmp_path, capfd)
    assert (tmp_path / "left").read_text() == "whole"


def test_it_is_escaped_when_it_holds_up_the_event_that_would_doom_it(tmp_path, capfd):
    assert run_ahead(loop, tmp_path, capfd, is_relayed=True).preempted > 0


@pytest.mark.parametrize("hazard", [divide, leave, send_badly, stop_pickling])
def test_a_failure_that_is_undone_leaves_no_trace(hazard, tmp_path, capfd):
    run_ahead(hazard, tmp_path, capfd)


class OutOfStock(Exception):
    pass


class Picky(Exception):
    """Its pickle cannot be made."""

    def __init__(self):
        super().__init__("picky")
        self.callback = lambda: 0


class Failing(pw.Model):
    objects, sample_every, end = 4, 10.0, 20.0

    def __init__(self, method, fail):
        self.method, self.fail = method, fail

    def maybe(self, method, is_due, *arguments):
        if method == self.method and is_due:
            self.fail(*arguments)

    def init(self, cx):
        cx.send(cx.id, 2.5)
        self.maybe("init", cx.id == 3, None, cx)
        return {}

    def handle(self, state, event, cx):
        cx.spend(50)
        cx.send((cx.id + 1) % 4, 2.5)
        self.maybe("handle", cx.id >= 2 and cx.now >= 5, state, cx)

    def sample(self, states, cx):
        self.maybe("sample", cx.now == 10, None, cx)

    def finish(self, state, cx):
        self.maybe("finish", cx.id == 1, state, cx)

    def results(self, states):
        self.maybe("results", True, None, None)


def run_out(state, cx):
    try:
        {}["bolts"]
    except KeyError as error:
        raise OutOfStock("no bolts", 7) from error


@pytest.mark.parametrize(
    "where",
    [("init", 3, 0), ("handle", 2, 5), ("sample", None, 10), ("finish", 1, 20), ("results", None, 20)],
    ids=lambda where: where[0],
)
def test_an_exception_that_commits_is_raised_in_the_caller(way, where):
    with pytest.raises(OutOfStock) as caught:
        pw.run(Failing(where[0], run_out), **way)
    error = caught.value
    assert error.args == ("no bolts", 7)
    assert pw.Failure.of(error) == pw.Failure(*where)
    assert [frame.name for frame in traceback.extract_tb(error.__traceback__)][-3:] == [
        where[0],
        "maybe",
        "run_out",
    ]
    text = "".join(traceback.format_exception(error))
    assert 'raise OutOfStock("no bolts", 7)' in text
    assert "KeyError: 'bolts'" in text
    assert f"failed at time {where[2]}.0, in `{where[0]}`" in text


def test_it_is_the_same_on_a_simulated_cluster(capfd):
    with pytest.raises(OutOfStock) as caught:
        pw.run(Failing("handle", run_out), backend="simulated", nodes=4)
    assert pw.Failure.of(caught.value) == pw.Failure("handle", 2, 5)
    assert capfd.readouterr() == ("", "")


def be_picky(state, cx):
    raise Picky


def test_an_exception_that_does_not_pickle_comes_as_its_traceback():
    with pytest.raises(pw.RunError, match=r"(?s)object 2 failed at time 5.*in be_picky.*Picky: picky") as caught:
        pw.run(Failing("handle", be_picky), workers=2)
    assert pw.Failure.of(caught.value).object == 2
    assert "peekwarp:" not in str(caught.value)


def ignore_a_bad_send(state, cx):
    try:
        cx.send(0, -1.0)
    except ValueError:
        return


def test_a_bad_send_fails_at_the_users_line_even_if_it_is_ignored(way):
    with pytest.raises(ValueError, match="there is no object 9: the model has 4") as caught:
        pw.run(Failing("handle", lambda state, cx: cx.send(9, 1.0)), **way)
    assert traceback.extract_tb(caught.value.__traceback__)[-1].filename == __file__
    with pytest.raises(pw.RunError, match=r"object 2 failed at time 5.*the delay is -1"):
        pw.run(Failing("handle", ignore_a_bad_send), **way)


def spin(state, cx):
    while True:
        pass


def test_an_endless_loop_that_commits_meets_the_timeout(way):
    with pytest.raises(pw.RunError, match=r"object [23] is in one event.*at time 5"):
        pw.run(Failing("handle", spin), event_timeout=0.3, **way)
