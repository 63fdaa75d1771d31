"""The shipped models, with DataFrames in and out."""

import base64
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import DEADLINE, ROOT, SEQUENTIAL

import peekwarp as pw

CLINIC = ROOT / "sim-models" / "scenarios" / "clinic"
FILES = {name: CLINIC / f"{name}.csv" for name in ("stations", "routes")}
MAKES_A_FOLDER = b"cos\nmkdir\n(Vmade\ntR."


def frames():
    return {name: pd.read_csv(file) for name, file in FILES.items()}


def command(*words):
    program = Path(sys.executable).with_name("peekwarp")
    # With no PATH, it can find neither Rust nor another `peekwarp`.
    done = subprocess.run([program, *words], capture_output=True, text=True, timeout=DEADLINE, env={"PATH": ""})
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_command_starts_nodes_and_sweeps():
    words = ["run", "phold", "--set", "objects=16", "--end", "5", "--json"]
    digest = pw.run("phold", parameters={"objects": 16}, end=5, **SEQUENTIAL).digest
    for more in ([], ["--nodes", "2"], ["--nodes", "2", "--backend", "lanai"]):
        assert command(*words, *more)["digest"] == digest
    points = command(*words, "--sweep", "objects=8,16", "--seeds", "1..2")["points"]
    assert points[1]["runs"][0]["digest"] == digest != points[0]["runs"][0]["digest"]


@pytest.fixture(scope="module")
def from_files():
    return pw.run("queueing", parameters=FILES, end=300)


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        lambda table: table.set_index(table.columns[0]),
        lambda table: table.set_index(table.columns[0], drop=False),
        lambda table: table.set_axis(range(10, 10 + len(table))).convert_dtypes(),
        lambda table: table.astype(dict.fromkeys(table.select_dtypes("number"), np.float32)),
    ],
    ids=["plain", "indexed", "index repeated", "filtered and nullable", "float32"],
)
def test_a_dataframe_reads_as_its_file_does(change, from_files):
    run = pw.run("queueing", parameters={name: change(table) for name, table in frames().items()}, end=300)
    assert (run.digest, run.results) == (from_files.digest, from_files.results)


def test_routes_may_be_a_matrix_and_names_stay_text():
    names = ["007", "#2; a|b"]
    stations = pd.DataFrame({"name": names, "servers": 1, "arrivals": [2.0, None], "service": [1.125, 1.5]})
    matrix = pd.DataFrame([[0, 1], [0, 0]], index=names, columns=names)
    run = pw.run("queueing", parameters={"stations": stations, "routes": matrix}, end=1000)
    assert list(run.results) == names
    assert [one["utilisation"] for one in run.results.values()] == pytest.approx([0.5625, 0.75], abs=0.01)


def test_a_bad_table_is_refused_by_its_name_and_row():
    tables = frames()
    tables["stations"].loc[2, "service"] = "gamma(3, -5)"
    with pytest.raises(pw.InputError, match=r"the DataFrame `stations`, row 2.*`scale` of `gamma` is -5"):
        pw.run("queueing", parameters=tables)
    tables["stations"]["service"] = pd.Timedelta(minutes=5)
    with pytest.raises(pw.InputError, match="the column `service` of the DataFrame `stations`"):
        pw.run("queueing", parameters=tables)
    with pytest.warns(pw.RunWarning, match="the DataFrame `stations`.*servres") as caught:
        pw.run("queueing", parameters={"stations": frames()["stations"].assign(servres=1)}, end=1)
    assert caught[0].filename == __file__


def test_mistakes_are_named():
    with pytest.raises(pw.InputError, match="did you mean `phold`"):
        pw.run("phlod")
    with pytest.raises(pw.InputError, match="did you mean `objects`"):
        pw.run("phold", parameters={"objcts": 3})
    with pytest.raises(pw.InputError, match="the parameter `objects`: a set is not"):
        pw.run("phold", parameters={"objects": {3}})
    with pytest.raises(TypeError, match="did you mean `workers`"):
        pw.run("phold", worker=2)


def test_statistics_and_streams_are_dataframes(tmp_path):
    run = pw.run(ROOT / "sim-models" / "scenarios" / "queueing-clinic.toml", end=200, trace=True)
    assert len(run.streams["trace"]) == run.committed
    assert run.statistics.index.name == "statistic"
    assert {"kind", "count", "mean"} <= set(run.statistics)
    in_files = pw.run(CLINIC.with_name("queueing-clinic.toml"), end=200, trace=True, out=tmp_path)
    assert in_files.streams["trace"]["time"].equals(run.streams["trace"]["time"])
    assert "objects" in [parameter["name"] for parameter in pw.models()["phold"]["parameters"]]


def test_a_run_on_dataframes_is_moved_resumed_and_branched(tmp_path, monkeypatch, from_files):
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")
    pw.run("queueing", parameters=frames(), end=100, checkpoint="saved")
    monkeypatch.chdir(shutil.move(tmp_path / "project", tmp_path / "moved"))
    assert pw.branch("saved", end=300).digest == from_files.digest
    slower = pw.branch("saved", parameters={"Doctor": {"service": 60}}, end=300)
    assert slower.results["Doctor"]["wait"] > from_files.results["Doctor"]["wait"]
    assert pw.resume("saved", end=300, nodes=2).digest == from_files.digest


def test_a_shipped_model_is_stepped(tmp_path, from_files):
    run = pw.start("queueing", parameters=frames())
    run.advance_to(100)
    assert run.outcome().results == pw.run("queueing", parameters=FILES, end=100).results
    run.checkpoint(tmp_path / "saved")
    other = run.fork(seed=2)
    for each in (run, other):
        each.advance_to(300)
    assert run.outcome().digest == from_files.digest != other.outcome().digest
    del run, other, each
    assert pw.resume(tmp_path / "saved", end=300).digest == from_files.digest


def test_a_cell_that_an_error_quotes_is_never_unpickled(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cell = f"[[peekwarp:{base64.b64encode(MAKES_A_FOLDER).decode()}]]"
    stations = pd.DataFrame({"name": ["Desk"], "servers": [1], "arrivals": [1], "service": [f"exponential({cell})"]})
    with pytest.raises(pw.InputError, match=re.escape(cell)):
        pw.run("queueing", parameters={"stations": stations})
    assert not (tmp_path / "made").exists()
