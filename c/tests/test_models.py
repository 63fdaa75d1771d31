import csv
import json
import shutil
from pathlib import Path

import pytest
from support import ROOT, answer, build, report, run

KINDS = pytest.mark.parametrize("kind", [{}, {"PACKED": "1"}], ids=["plain", "packed"])
SEQUENTIAL = "run --backend sequential"


@pytest.fixture
def mixer() -> str:
    return build("tests/mixer.c")


@KINDS
def test_every_backend_gives_the_sequential_answer_and_records(mixer: str, kind: dict[str, str]) -> None:
    expected = answer(mixer, f"{SEQUENTIAL} --out expected")
    backends = ["--workers 1", "--workers 2", "--backend simulated --nodes 3"]
    backends += [f"--workers 2 --tune mode={mode}" for mode in ("optimistic", "conservative", "shared")]
    backends += [f"--backend {name} --nodes 2 --workers 1" for name in ("emulated", "udp", "lanai")]
    for number, backend in enumerate(backends):
        assert answer(mixer, f"run {backend} --out {number}", **kind) == expected, backend
        for stream in "rows.csv", "last.csv":
            assert Path(str(number), stream).read_text() == Path("expected", stream).read_text(), backend


@KINDS
def test_rollbacks_on_a_virtual_clock_leave_no_trace(mixer: str, kind: dict[str, str]) -> None:
    whole = report(mixer, "run --backend simulated --nodes 3 --tune mode=optimistic,rebalance=off", **kind)
    assert whole["rollbacks"] > 0
    assert whole["digest"] == report(mixer, SEQUENTIAL)["digest"]


def test_statistics_agree_with_the_records(mixer: str) -> None:
    whole = report(mixer, "run --out out --warm-up 10")
    rows = list(csv.DictReader(Path("out/rows.csv").read_text().splitlines()))
    assert list(rows[0]) == ["time", "object", "size", "is_odd", "kind"]
    assert {(row["is_odd"], row["kind"]) for row in rows if row["size"] == "-3"} == {("false", "")}
    sizes = [int(row["size"]) + 3 for row in rows if float(row["time"]) >= 10]
    statistics = whole["statistics"]
    for name in "size", "sizes":
        assert statistics[name]["count"] == len(sizes)
        assert statistics[name]["mean"] == pytest.approx(sum(sizes) / len(sizes))
    assert statistics["sizes"]["p50"] == pytest.approx(sorted(sizes)[len(sizes) // 2], abs=2)
    assert statistics["odd"]["mean"] == pytest.approx(0.5, abs=0.1)
    assert statistics["finished"]["count"] == 12
    plain = report(mixer, "run")
    assert plain["statistics"]["timeouts"]["count"] == 2 * (plain["committed"] - len(rows)) > 0


def test_priorities_order_ties_and_a_retracted_event_does_not_run() -> None:
    assert report(build("tests/defects.cpp"), "run")["results"] == {"order": "abcd"}


def test_stop_ends_the_run_at_one_event(mixer: str) -> None:
    expected = answer(mixer, f"{SEQUENTIAL} --set stops=yes")
    assert expected[-1] == "stop"
    assert answer(mixer, "run --set stops=yes --workers 2") == expected


def test_parameters_come_from_flags_and_scenarios(mixer: str) -> None:
    Path("study").mkdir()
    Path("study/note.txt").write_text("hello")
    Path("study/delays.csv").write_text("2\n2\n")
    Path("study/a.toml").write_text(
        'end = 9\n[parameters]\nfile = "note.txt"\nscale = 1e9\ndelay = "samples(delays.csv)"'
    )
    whole = report(mixer, "run study/a.toml --set offset=-128 --set objects=1e1")
    assert whole["committed"] == 10 * 2 * 4
    assert whole["parameters"]["salt"] == 2**64 - 1
    del whole["results"]["sum"]
    assert whole["results"] == {"file": "hello", "offset": -128, "scale": 1e9, "list": [1, {"a": None}]}

    [listing] = report(mixer, "models")["models"]
    assert (listing["name"], listing["about"], listing["end"]) == ("mixer", "Uses it all", 100)
    assert listing["parameters"][3] == {"name": "scale", "default": 0.5, "unit": "s", "about": "That of the timer"}


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("offset=128", "`offset`: expected a whole number from -128 to 127"),
        ("object=1", "`objects`"),
        ("delay=gamma(2,-1)", "`scale` of `gamma` is -1"),
        ("objects=0", "pw_set_objects: a model needs at least one object"),
        ("file=missing", "pw_read: cannot read"),
    ],
)
def test_a_bad_parameter_is_named(mixer: str, setting: str, message: str) -> None:
    assert message in run(mixer, f"run --set {setting}", 2).stderr


def test_a_sweep_starts_the_program_again(mixer: str) -> None:
    run(mixer, "run --sweep objects=2,3 --seeds 1..2 --end 5 --out out")
    journal = Path("out/sweep.journal").read_text()
    assert report(mixer, "run --set objects=3 --seed 2 --end 5")["digest"] in journal


@KINDS
def test_a_stored_snapshot_opens(mixer: str, kind: dict[str, str]) -> None:
    stored = ROOT / "tests/data"
    shutil.copytree(stored / ("packed" if kind else "plain"), "store")
    assert "`revision` has changed" in run(mixer, "resume store --end 100", 2, REVISED="1", **kind).stderr
    other = {} if kind else {"PACKED": "1"}
    assert "kind of the state has changed" in run(mixer, "resume store --end 100", 2, **other).stderr
    expected = json.loads((stored / "answer.json").read_text())
    assert answer(mixer, "resume store --end 100 --workers 2", **kind) == expected
    assert answer(mixer, SEQUENTIAL, **kind) == expected
