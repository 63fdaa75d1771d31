"""What a Python library owes its user: errors, Ctrl-C, progress, and leaving nothing behind."""

import os
import pickle
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from support import DEADLINE, SEQUENTIAL, TWO, Ring, is_alive, note_process, python, wait_for

import peekwarp as pw


class Keeps(pw.Model):
    objects = 2

    def __init__(self, where):
        self.where = where

    def init(self, cx):
        cx.send(cx.id, 1.0, threading.Lock() if self.where == "event" else None)
        return {"steps": (n for n in range(3)) if self.where == "init" and cx.id == 1 else None}

    def handle(self, state, event, cx):
        state["steps"] = (n for n in range(3)) if cx.id == 1 else None


def test_what_does_not_pickle_is_named(way, tmp_path):
    with pytest.raises(pickle.PicklingError, match=r"the state of object 1 does not pickle.*'generator'"):
        pw.run(Keeps("init"), **way)
    with pytest.raises(pickle.PicklingError, match=r"the event does not pickle.*lock"):
        pw.run(Keeps("event"), **way)
    with pytest.raises(Exception, match=r"the state of object 1 does not pickle.*'generator'"):
        pw.run(Keeps("handle"), checkpoint=tmp_path, **way)


def test_a_model_that_does_not_pickle_still_runs_sequentially():
    model = Ring(2)
    model.lock = threading.Lock()
    with pytest.raises(pw.InputError, match=r"Ring cannot go to other processes.*lock"):
        pw.run(model, end=3, **TWO)
    assert pw.run(model, end=3, **SEQUENTIAL).results == 4


class LikeSimPy(Ring):
    def handle(self, state, event, cx):
        yield 5


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (LikeSimPy(1), "`handle` of LikeSimPy uses `yield`"),
        (Ring(2.5), "`objects` of Ring is 2.5"),
        (Ring, "the parameter `size` of Ring has no default"),
        (3, "3 is not a peekwarp.Model"),
    ],
)
def test_a_bad_model_is_refused(model, words):
    with pytest.raises(pw.InputError, match=words):
        pw.run(model)


def test_a_context_that_is_kept_is_dead():
    kept = []

    class Leaks(Ring):
        def handle(self, state, event, cx):
            kept.append((cx, repr(cx), threading.current_thread()))

    run = pw.run(Leaks(1), **SEQUENTIAL)
    [(cx, shown, thread)] = kept
    assert (shown, thread) == ("Context(id=0, now=1.0)", threading.current_thread())
    with pytest.raises(RuntimeError, match="only while the method"):
        cx.send(0, 1.0)
    assert repr(run).startswith("<Run of leaks: 1 events in ")


class Endless(Ring):
    """It leaves a file for each process that has run an event."""

    def __init__(self, folder, is_stuck=False):
        super().__init__(2)
        self.folder, self.is_stuck = folder, is_stuck

    def handle(self, state, event, cx):
        super().handle(state, event, cx)
        if cx.now < 3:
            note_process(self.folder)
        while self.is_stuck:
            pass


CALLER = """
import peekwarp as pw, test_manners
try:
    pw.{call}
except KeyboardInterrupt as error:
    print(type(error).__name__, getattr(getattr(error, "partial", None), "ended", None))
"""


@pytest.fixture
def caller(tmp_path):
    """Starts a Python that makes this call, and gives it with its run's processes once those have events."""
    started = []

    def start(call, processes):
        folder = tmp_path / "processes"
        folder.mkdir()
        script = CALLER.format(call=call.replace("Endless(", f"test_manners.Endless({str(folder)!r}, "))
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent), "TMPDIR": str(tmp_path)}
        started.append(
            subprocess.Popen(
                [sys.executable, "-c", script],
                cwd=tmp_path,
                env=environment,
                stdout=subprocess.PIPE,
                text=True,
                # A shell's background job ignores Ctrl-C.
                preexec_fn=lambda: (os.setsid(), signal.signal(signal.SIGINT, signal.SIG_DFL)),
            )
        )
        wait_for(lambda: len(os.listdir(folder)) >= processes)
        return started[0], [int(name) for name in os.listdir(folder)]

    yield start
    for process in started:
        process.kill()
        process.communicate()


PINNED = "flags=['--tune=mode=optimistic']"


@pytest.mark.parametrize("kill", [os.kill, os.killpg], ids=["the caller", "its group"])
def test_ctrl_c_ends_the_workers_in_order_and_saves_the_run(caller, kill, tmp_path):
    process, workers = caller(f"run(Endless(), workers=2, checkpoint='saved', {PINNED})", 2)
    kill(process.pid, signal.SIGINT)
    assert process.communicate(timeout=DEADLINE)[0] == "Interrupted interrupted\n"
    assert not any(map(is_alive, workers))
    assert sorted(os.listdir(tmp_path)) == ["processes", "saved"]
    model = Endless(str(tmp_path / "processes"))
    resumed = pw.resume(tmp_path / "saved", model, max_wall=0.05, **SEQUENTIAL)
    assert resumed.digest == pw.run(model, end=resumed.time, **SEQUENTIAL).digest


@pytest.mark.parametrize(("is_stuck", "said"), [(False, "Interrupted interrupted"), (True, "KeyboardInterrupt None")])
def test_one_ctrl_c_ends_a_run_in_this_process_even_in_an_endless_handler(caller, is_stuck, said):
    process, _ = caller(f"run(Endless({is_stuck}), backend='sequential')", 1)
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=DEADLINE)[0] == f"{said}\n"


@pytest.mark.parametrize("call", ["run(Endless(True), workers=2)", "replicate(Endless(True), 4)"])
def test_one_ctrl_c_ends_workers_in_endless_handlers(caller, call):
    process, workers = caller(call, 1)
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=DEADLINE)[0].startswith("Interrupted ")
    assert not any(map(is_alive, workers))


@pytest.mark.parametrize("call", [f"run(Endless(True), workers=2, {PINNED})", "replicate(Endless(True), 4)"])
def test_no_process_outlives_a_caller_that_is_killed(caller, call):
    process, workers = caller(call, 1)
    process.kill()
    wait_for(lambda: not any(map(is_alive, workers)))


def test_a_worker_that_dies_is_an_error():
    class Dies(Ring):
        def handle(self, state, event, cx):
            if cx.id == 1:
                os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(pw.RunError, match=r"node \d was killed"):
        pw.run(Dies(2), **TWO)


def test_there_is_no_bar_if_nobody_watches(capsys, monkeypatch):
    monkeypatch.setattr("peekwarp._progress.DELAY", 0)
    pw.run(Ring(4), end=1e12, max_wall=0.4, **SEQUENTIAL)
    assert capsys.readouterr().err == ""


def test_a_terminal_gets_a_bar(way, capsys, monkeypatch):
    def write(text):
        if "events/s" in text and not seen:
            seen.append(text)
            signal.raise_signal(signal.SIGINT)

    seen, earlier = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(sys.stderr, "write", write)
    with pytest.raises(pw.Interrupted):
        pw.run(Ring(4), end=1e12, max_wall=DEADLINE, **way)
    signal.signal(signal.SIGINT, earlier)
    assert "0% " in seen[0]


def test_it_needs_no_pandas_and_imports_little():
    script = """
import sys
sys.modules["pandas"] = None
import peekwarp as pw
print(sorted({"numpy", "cloudpickle", "tqdm", "tblib"} & set(sys.modules)))
run = pw.run("phold", parameters={"objects": 2}, end=3, trace=True)
print(len(run.streams.records("trace")) == run.committed)
run.streams["trace"]
"""
    done = python("-c", script)
    assert done.stdout == "[]\nTrue\n"
    assert "a DataFrame needs pandas" in done.stderr


def test_a_module_that_runs_as_it_is_imported_does_not_multiply(tmp_path):
    (tmp_path / "eager.py").write_text(
        "import peekwarp as pw\n"
        "class Eager(pw.Model):\n    objects = 2\n    init = handle = lambda *_: None\n"
        "pw.run(Eager(), workers=2)\n"
    )
    assert 'put that under `if __name__ == "__main__":`' in python("-c", "import eager", cwd=tmp_path).stderr


def test_all_that_is_public_has_a_docstring():
    classes = [value for name in pw.__all__ if isinstance(value := getattr(pw, name), type)]
    members = [(name, getattr(pw, name)) for name in pw.__all__]
    members += [(name, value) for cls in classes for name, value in vars(cls).items() if name[0] != "_"]
    assert [name for name, value in members if value is not None and not value.__doc__] == []
