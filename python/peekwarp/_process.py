"""Runs the command line in a child process, and brings back what it says."""

from __future__ import annotations

import codecs
import contextlib
import json
import os
import re
import selectors
import signal
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from . import _failures, _interrupts
from ._errors import InputError, RunError, RunWarning
from ._progress import PERIOD, Bar
from ._serving import CALLER, PRINTS

# How long the child's own children get to close their pipes once it has gone.
GRACE = 3.0

LABELLED = re.compile(r"(error|warning|progress|interrupted|saved|sweep|run): (.*)")
# They are commands for a shell.
HINT = re.compile(r"\n(  to trace object \d+ up to there|in): \w+ (run|resume) .*")
RUNS_DONE = re.compile(r"(\d+) of (\d+) runs")
PROGRESS = re.compile(r"\d+ s +(?:(\d+)% +)?(.*)")


@dataclass
class Reply:
    status: int = 0
    output: str = ""
    errors: list[str] = field(default_factory=list)
    is_interrupted: bool = False
    secret: str = field(default_factory=lambda: os.urandom(16).hex())

    def json(self) -> Any:
        """What `--json` printed, if it came to that. Native code may have printed lines of its own."""
        for line in reversed(self.output.split("\n")):
            with contextlib.suppress(ValueError):
                if line.startswith("{"):
                    return json.loads(line)
        return None

    def message(self) -> str:
        ending = f"was killed by signal {-self.status}" if self.status < 0 else f"ended with {self.status}"
        text = "\n".join(self.errors) or f"the run's process {ending}"
        return HINT.sub("", _failures.without_pickles(text, self.secret)).strip()

    def exception(self) -> BaseException:
        """The model's own, if it raised one."""
        ours = (InputError if self.status == 2 else RunError)(self.message())
        return _failures.unpack("\n".join(self.errors), self.secret, ours)


class _Listener:
    """Sorts the lines of the child's standard error by their labels."""

    def __init__(self, reply: Reply, bar: Bar, reword: Callable[[str], str]) -> None:
        self.reply, self.bar, self.reword = reply, bar, reword
        self.rest = ""
        self.is_in_error = False

    def feed(self, text: str) -> None:
        *lines, self.rest = (self.rest + text).split("\n")
        for line in lines:
            self.take(self.reword(line))

    def take(self, line: str) -> None:
        labelled = LABELLED.fullmatch(line)
        if not labelled and self.is_in_error:
            self.reply.errors[-1] += f"\n{line}"
        elif not labelled:
            _write("stderr", f"{line}\n")
        else:
            label, text = labelled.groups()
            self.is_in_error = label == "error"
            if label == "error":
                self.reply.errors.append(text)
            elif label == "warning":
                warnings.warn(text, RunWarning, stacklevel=_levels_to_caller())
            elif label == "progress":
                self.show(text)
            elif label == "run" and not LABELLED.match(text):
                _write("stderr", f"{text}\n")

    def show(self, text: str) -> None:
        if runs := RUNS_DONE.fullmatch(text):
            self.bar.show(int(runs[1]) / int(runs[2]), text)
        elif one := PROGRESS.fullmatch(text):
            self.bar.show(int(one[1]) / 100 if one[1] else None, re.sub(r"  +", ", ", one[2]))


def _levels_to_caller() -> int:
    levels, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        levels, frame = levels + 1, frame.f_back
    return levels


def _write(stream: str, text: str) -> None:
    if file := getattr(sys, stream):
        file.write(text)
        file.flush()


def execute(
    command: Sequence[str],
    bar: Bar | None = None,
    reword: Callable[[str], str] = str,
    environment: Mapping[str, str] | None = None,
    is_quiet: bool = False,
) -> Reply:
    """However it ends, the child and all that it has started are gone."""
    reply, bar, output = Reply(), bar or Bar("", False), list[str]()
    listener = _Listener(reply, bar, reword)
    with contextlib.ExitStack() as stack:
        stack.callback(bar.close)
        pipes = _Pipes(stack)
        with contextlib.ExitStack() as theirs:
            out, err = pipes.open(output.append, theirs), pipes.open(listener.feed, theirs)
            prints = [
                pipes.open(len if is_quiet else lambda text: _write("stdout", text), theirs),
                pipes.open(len if is_quiet else lambda text: _write("stderr", text), theirs),
            ]
            variables = {
                **os.environ,
                **(environment or {}),
                CALLER: str(os.getpid()),
                _failures.SECRET: reply.secret,
                PRINTS: ",".join(map(str, prints)),
            }
            # This run is the caller's own, whatever the other tasks of its Slurm step do.
            variables.pop("SLURM_STEP_NUM_TASKS", None)
            child = subprocess.Popen(
                [*command, *([f"--progress={PERIOD}"] if bar.is_shown else [])],
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                pass_fds=prints,
                env=variables,
            )
        stack.callback(_end, child, pipes)
        # A terminal's Ctrl-C reaches the child too, and a second one would end it at once.
        with _interrupts.orderly(lambda: child.send_signal(signal.SIGUSR1)) as pressed:
            pipes.read_until_gone(child)
            reply.status = child.wait()
    reply.output, reply.is_interrupted = "".join(output), pressed.is_set()
    return reply


def _end(child: subprocess.Popen[bytes], pipes: _Pipes) -> None:
    child.kill()
    child.wait()
    pipes.is_heard = False
    pipes.read_until_gone(child)


class _Pipes:
    def __init__(self, stack: contextlib.ExitStack) -> None:
        self.stack = stack
        self.selector = stack.enter_context(selectors.DefaultSelector())
        self.is_heard = True
        self.deadline: float | None = None

    def open(self, take: Callable[[str], object], theirs: contextlib.ExitStack) -> int:
        """Gives the end to write to, which `theirs` closes."""
        ours, other = os.pipe()
        self.stack.callback(os.close, ours)
        theirs.callback(os.close, other)
        decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self.selector.register(ours, selectors.EVENT_READ, lambda data: take(decoder.decode(data)))
        return other

    def read_until_gone(self, child: subprocess.Popen[bytes]) -> None:
        """Every process of the run holds a pipe, so all are gone when all are closed."""
        while self.selector.get_map():
            ready = self.selector.select(GRACE / 10)
            for key, _ in ready:
                if not (data := os.read(key.fd, 1 << 16)):
                    self.selector.unregister(key.fd)
                elif self.is_heard:
                    key.data(data)
            if not ready and child.poll() is not None:
                self.deadline = self.deadline or time.monotonic() + GRACE
                if time.monotonic() > self.deadline:
                    return
