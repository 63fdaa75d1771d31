"""`pw.main`: the whole command line for a model in Python."""

import json
import os
import secrets
import socket
import subprocess
import sys

import pytest
from support import DEADLINE, ROOT, SEQUENTIAL, Ring, python

import peekwarp as pw

RING = ROOT / "python" / "examples" / "ring.py"
RUN = ("run", "--set", "size=20", "--end", "10", "--json")


def ring(*words, script=RING):
    done = python(script, *words)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def digest():
    return pw.run(Ring(20), end=10, **SEQUENTIAL).digest


def test_each_worker_is_a_node(digest):
    alone, together = ring(*RUN, "--backend", "sequential"), ring(*RUN, "--workers", "2")
    assert (alone["digest"], alone["peek"], alone["parameters"]) == (digest, None, {"size": 20})
    assert (together["digest"], together["peek"]) == (digest, "thread")


def test_it_resumes_sweeps_and_compares(digest, tmp_path):
    ring("run", "--set", "size=20", "--end", "4", "--json", "--checkpoint", tmp_path)
    assert ring("resume", tmp_path, "--end", "10", "--json")["digest"] == digest
    assert ring("run", "--sweep", "size=10,20", "--end", "10", "--json")["points"][1]["runs"][0]["digest"] == digest
    assert ring("compare", "--end", "5", "--seeds", "1..1", "--json")["model"] == "ring"


def together(commands, environments):
    start = ["sh", "-c", 'SLURM_TASK_PID=$$ exec "$@"', "sh", sys.executable, RING]
    nodes = [
        subprocess.Popen([*start, *words], env=os.environ | own, stdout=subprocess.PIPE, text=True)
        for words, own in zip(commands, environments, strict=True)
    ]
    try:
        printed = [node.communicate(timeout=DEADLINE)[0] for node in nodes]
    finally:
        for node in nodes:
            node.kill()
    assert [node.returncode for node in nodes] == [0, 0]
    return json.loads(printed[0])


def test_peers_make_a_cluster(digest, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as one, socket.socket(type=socket.SOCK_DGRAM) as other:
        one.bind(("127.0.0.1", 0))
        other.bind(("127.0.0.1", 0))
        (tmp_path / "peers").write_text("".join(f"127.0.0.1:{own.getsockname()[1]}\n" for own in (one, other)))
    commands = [[*RUN, "--peers", tmp_path / "peers", "--rank", str(rank)] for rank in (0, 1)]
    assert together(commands, [{"PEEKWARP_KEY": secrets.token_hex(16)}] * 2)["digest"] == digest


def test_the_tasks_of_srun_make_a_cluster(digest, tmp_path):
    step = {"JOB_ID": "7", "STEP_NUM_TASKS": "2", "STEP_NUM_NODES": "1", "SUBMIT_DIR": str(tmp_path)}
    tasks = [{f"SLURM_{name}": value for name, value in (step | {"PROCID": rank}).items()} for rank in "01"]
    summary = together([RUN] * 2, tasks)
    assert (summary["digest"], summary["peek"]) == (digest, "thread")


TYPED = '''
import dataclasses, enum, pathlib, peekwarp as pw

class Shift(enum.Enum):
    DAY = 1
    NIGHT = 2

@dataclasses.dataclass
class Door:
    width: float = 1.0
    is_open: bool = False

@dataclasses.dataclass
class Typed(pw.Model):
    """Shows its parameters."""
    objects: int
    rate: float = 1.0
    label: str = "a"
    limit: float | None = None
    shift: Shift = Shift.DAY
    sizes: tuple[int, ...] = (1,)
    stay: pw.Distribution = pw.Distribution("exponential(2)")
    door: Door = dataclasses.field(default_factory=Door)
    file: pathlib.Path = pathlib.Path("x")

    def init(self, cx):
        cx.send(cx.id, 1.0)
    def handle(self, state, event, cx):
        1 / self.rate
    def results(self, states):
        return {name: repr(value) for name, value in vars(self).items() if name[0] != "_"}

pw.main(Typed)
'''


@pytest.fixture
def typed(tmp_path):
    (tmp_path / "typed.py").write_text(TYPED)
    return tmp_path / "typed.py"


def test_parameters_get_their_types_also_from_a_snapshot(typed):
    settings = "objects=1e1 rate=2 label=007 limit=inf shift=night sizes=3,4 stay=5 door.is_open=on file=a/b"
    words = [f"--set={setting}" for setting in settings.split()]
    results = ring("run", *words, "--workers=1", "--checkpoint", typed.parent / "saved", "--json", script=typed)
    assert results["results"] == {
        "objects": "10",
        "rate": "2.0",
        "label": "'007'",
        "limit": "inf",
        "shift": "<Shift.NIGHT: 2>",
        "sizes": "(3, 4)",
        "stay": "Distribution('5')",
        "door": "Door(width=1.0, is_open=True)",
        "file": "PosixPath('a/b')",
    }
    assert ring("resume", typed.parent / "saved", "--json", script=typed)["results"] == results["results"]
    [listed] = ring("models", "--json", script=typed)["models"]
    assert (listed["name"], listed["about"]) == ("typed", "Shows its parameters.")


@pytest.mark.parametrize(
    ("settings", "status", "words"),
    [
        ([], 2, "the parameter `objects` of Typed has no default"),
        (["objects=1.5"], 2, "`objects`: expected a whole number, found 1.5"),
        (["objects=2", "rat=1"], 2, "unknown parameter `rat`"),
        (["objects=2", "stay=gamma(2, -1)"], 2, "`stay`: `scale` of `gamma` is -1"),
        (["objects=2", "rate=0"], 1, "object 0 failed at time 1"),
        (["objects=2", "rate=0"], 1, "in handle\n    1 / self.rate"),
    ],
)
def test_mistakes_have_their_status(typed, settings, status, words):
    done = python(typed, "run", *(f"--set={setting}" for setting in settings))
    assert (done.returncode, done.stderr.count("error: ")) == (status, 1)
    assert words in done.stderr
    assert ".rs" not in done.stderr
