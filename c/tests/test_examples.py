import sys

import pytest
from support import PEEKWARP, ROOT, answer, build, report, run


@pytest.mark.parametrize("flags", ["--end 5", "--end 50 --seed 2 --set objects=7 --set lookahead=0 --set remote=1"])
def test_phold_has_the_digest_of_that_in_rust(flags: str) -> None:
    expected = answer(PEEKWARP, f"run phold {flags} --backend sequential")
    assert answer(build("examples/phold.c"), f"run {flags} --workers 2") == expected


def test_the_call_centre_has_one_answer() -> None:
    program, flags = build("examples/call_centre.cpp"), "--set centres=8 --end 200"
    expected = answer(program, f"run {flags} --backend sequential")
    assert expected[3]["transfers"]["count"] > 0
    assert expected[3]["wait"]["count"] == expected[2]["answered"]
    for backend in ["--workers 2 --tune mode=optimistic", "--nodes 2 --workers 1"]:
        assert answer(program, f"run {flags} {backend}") == expected
    run(program, "verify --set centres=3 --end 40")


def test_a_straggler_raises_the_flag() -> None:
    assert 'stopped by "too late", for time 3' in run(build("examples/straggler.c")).stdout


def test_numbas_queue_has_the_sojourn_of_theory() -> None:
    # A node is another process, which the model's `command` starts.
    flags = "--end 4e5 --backend udp --nodes 1 --workers 1"
    results = report(sys.executable, f"{ROOT}/examples/numba_queue.py run {flags}")["results"]
    assert results["served"] == pytest.approx(0.9 * 4e5, rel=0.01)
    assert results["sojourn"] == pytest.approx(1 / (1 - 0.9), rel=0.1)
