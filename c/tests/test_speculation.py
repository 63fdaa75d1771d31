from pathlib import Path
from typing import Any

import pytest
from support import LEAKS, build, report, run

FAILURES = {
    "status": "`handle` returned 7",
    "fail": "out of beds (in `handle`)",
    "fail_and_go_on": "out of beds",
    "null_context": "pw_now: the context is a null pointer",
    "null_context_in_send": "pw_send: the context is a null pointer",
    "null_event": "the event is a null pointer (in pw_send)",
    "huge_event": "the event has 18446744073709551615 bytes, and the limit is 4194296",
    "no_such_object": "there is no object 2: the model has 2, counted from 0 (in pw_send)",
    "negative_delay": "the delay is -1.0",
    "tiny_negative_delay": "the delay is -1e-30",
    "past": "not in the past (in pw_send_at)",
    "priority": "the priority is 256",
    "null_handle": "the handle is a null pointer",
    "forged_handle": "the handle did not come from a send",
    "below_zero": "no number is below 0 (in pw_below)",
    "null_distribution": "the distribution is a null pointer",
    "null_stream": "the stream is a null pointer",
    "bad_stream": '"a/b" cannot name a stream',
    "null_fields": "the list of fields is a null pointer",
    "null_record": "the record is a null pointer",
    "null_name": "the name is a null pointer (in pw_tally)",
    "other_kind": "`risks` names another kind of statistic",
    "throw": "threw: out of beds",
    "throw_int": "threw what is not a std::exception",
}
THREADS, NODES = "--workers 2", "--nodes 2 --workers 1"


def hazard(fault: str) -> str:
    return build("tests/hazard.c", fault.startswith("throw"))


@pytest.mark.parametrize("fault", FAILURES)
def test_a_failure_that_commits_ends_the_run_with_its_message(fault: str) -> None:
    errors = run(hazard(fault), f"run --set fault={fault} --set guards=no {THREADS}", 1).stderr
    assert "object 1 failed at time 2" in errors
    assert FAILURES[fault] in errors


def rescued(fault: str, flags: str, **variables: str) -> Any:
    """The report of a run that has reached the fault, and has left no trace of it."""
    expected = report(hazard(fault), f"run --set fault={fault} --backend sequential --out expected")
    assert not Path("begun").exists()
    flags += " --set waits=yes --tune mode=optimistic,rebalance=off --out out"
    whole = report(hazard(fault), f"run --set fault={fault} {flags}", **variables)
    assert Path("begun").exists()
    assert whole["digest"] == expected["digest"]
    assert Path("out/rows.csv").read_text() == Path("expected/rows.csv").read_text()
    return whole


@pytest.mark.parametrize("fault", ["status", "fail", "null_context", "huge_event", "no_such_object", "stop", "throw"])
def test_a_failure_that_is_undone_leaves_no_trace(fault: str) -> None:
    assert rescued(fault, THREADS)["rollbacks"] > 0


@pytest.mark.parametrize("backend", [THREADS, NODES])
def test_a_loop_that_checks_is_preempted(backend: str) -> None:
    whole = rescued("check", f"{backend} --timer off")
    assert (whole["preempted"], whole["forced"]) == (1, 0)


@pytest.mark.parametrize("backend", [THREADS, NODES])
def test_an_endless_loop_is_escaped_and_parked(backend: str) -> None:
    assert rescued("spin", backend, **LEAKS)["forced"] > 0
    assert backend == NODES or Path("parked").exists()
