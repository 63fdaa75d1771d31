"""The manual's examples, and a notebook."""

import os
import re
import shutil
import subprocess
import sys

import nbformat
from nbclient import NotebookClient
from support import DEADLINE, ROOT, python

MANUAL = (ROOT / "docs" / "python.md").read_text()


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", MANUAL, re.DOTALL | re.MULTILINE)


def test_its_python_runs(tmp_path):
    (tmp_path / "manual.py").write_text("".join(blocks("python")))
    done = python("-W", "error", "manual.py", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "doctors.wait.mean" in done.stdout


def test_its_commands_run(tmp_path):
    shutil.copy(ROOT / "python" / "examples" / "ring.py", tmp_path)
    environment = os.environ | {"PATH": os.path.dirname(sys.executable)}
    command = [shutil.which("bash"), "-ec", "".join(blocks("sh"))]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=DEADLINE)
    assert done.returncode == 0, done.stderr
    assert "99000" in done.stdout
    assert "All 72 events there repeat" in done.stdout


def test_the_notebook_runs(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    notebook = nbformat.read(ROOT / "python" / "examples" / "hospitals.ipynb", as_version=4)
    NotebookClient(notebook, timeout=DEADLINE, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("events/s" in output.get("text", "") or "widget-view" in str(output.get("data")) for output in outputs)
    [error] = [output for output in outputs if output.output_type == "error"]
    shown = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(error.traceback))
    assert error.ename == "ZeroDivisionError"
    assert "1 / (cx.id - 3)" in shown
    assert "object 3 failed at time" in shown
