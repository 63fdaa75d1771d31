"""Builds and runs programs against the library that pkg-config finds. `.ci/steps/c.sh` installs one."""

import functools
import json
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
PEEKWARP = os.environ["PEEKWARP"]
PATIENCE = 120
BUILT = tempfile.TemporaryDirectory()
WARNINGS = "-Wall -Wextra -Wpedantic -Wconversion -Wshadow -Werror"
SANITIZERS = "-fsanitize=address,undefined -fno-sanitize-recover=all"
# What a forced stop or a defect leaves is never freed.
LEAKS = {"ASAN_OPTIONS": "detect_leaks=0:exitcode=99"}

Done = subprocess.CompletedProcess[str]


def start(program: str, arguments: str = "", **variables: str) -> subprocess.Popen[str]:
    command, pipe = [program, *arguments.split()], subprocess.PIPE
    variables = {**os.environ, "ASAN_OPTIONS": "exitcode=99", **variables}
    return subprocess.Popen(command, env=variables, stdout=pipe, stderr=pipe, text=True)


def finish(process: subprocess.Popen[str], status: int = 0) -> Done:
    try:
        out, errors = process.communicate(timeout=PATIENCE)
    finally:
        process.kill()
    assert process.returncode == status, errors
    return Done(process.args, status, out, errors)


def run(program: str, arguments: str = "", status: int = 0, **variables: str) -> Done:
    return finish(start(program, arguments, **variables), status)


def report(program: str, arguments: str, **variables: str) -> Any:
    return json.loads(run(program, f"{arguments} --json", 0, **variables).stdout)


def answer(program: str, arguments: str, **variables: str) -> list[Any]:
    whole = report(program, arguments, **variables)
    return [whole[key] for key in ("digest", "committed", "results", "statistics", "ended")]


@functools.cache
def build(source: str, as_cxx: bool = False) -> str:
    as_cxx |= source.endswith(".cpp")
    program = f"{BUILT.name}/{Path(source).stem}{'_cxx' * as_cxx}"
    compiler, language = ("c++", "-std=c++20 -x c++") if as_cxx else ("cc", "-std=c11")
    found = run("pkg-config", "--cflags --libs peekwarp").stdout
    run(compiler, f"{WARNINGS} {SANITIZERS} {language} {ROOT / source} -o {program} {found} -pthread")
    return program
