"""Stepping, checkpoints and branches."""

import shutil
from pathlib import Path

import pytest
from support import SEQUENTIAL, TWO, Hospitals, Ring

import peekwarp as pw


@pytest.fixture(scope="module")
def unbroken():
    return pw.run(Hospitals(), end=30, **SEQUENTIAL)


def test_a_resumed_run_has_the_answer_and_the_records_of_an_unbroken_one(tmp_path, unbroken):
    files = {"out": tmp_path / "out"}
    pw.run(Hospitals(), end=12, checkpoint=tmp_path / "saved", format="jsonl", **files, **TWO)
    run = pw.resume(tmp_path / "saved", Hospitals(), end=30, **files, **SEQUENTIAL)
    assert (run.digest, run.results) == (unbroken.digest, unbroken.results)
    assert run.streams["discharges"].equals(unbroken.streams["discharges"])


@pytest.mark.filterwarnings("ignore:.*the machine that wrote the snapshot")
def test_the_stored_snapshot_goes_on(tmp_path, unbroken):
    """Never change these files: each later release must open them."""
    saved = shutil.copytree(Path(__file__).parent / "data" / "snapshot-1", tmp_path / "saved")
    assert pw.resume(saved, Hospitals(), end=30, **TWO).digest == unbroken.digest == "91ad0767845115b2"


def test_another_model_or_other_parameters_are_refused(tmp_path):
    pw.run(Ring(4), end=2, checkpoint=tmp_path, **SEQUENTIAL)
    with pytest.raises(pw.InputError, match="its parameter `step` is 1, and this run's is 2"):
        pw.resume(tmp_path, Ring(4, step=2))
    with pytest.raises(pw.InputError, match="it is of the model `ring`"):
        pw.resume(tmp_path)


def test_a_branch_may_have_other_parameters_and_reseeds_the_generators_in_states(tmp_path, unbroken):
    pw.run(Hospitals(), end=12, checkpoint=tmp_path, **SEQUENTIAL)
    assert pw.branch(tmp_path, Hospitals(), end=30, **TWO).digest == unbroken.digest
    busier = pw.branch(tmp_path, Hospitals(), parameters={"gap": 0.2}, end=30, **SEQUENTIAL)
    assert busier.results["lost"] > unbroken.results["lost"] + 50
    one, other = (pw.branch(tmp_path, Hospitals(), seed=2, end=30, **way) for way in (SEQUENTIAL, TWO))
    assert one.digest == other.digest != unbroken.digest
    same, reseeded = (pw.branch(tmp_path, Hospitals(), seed=seed, end=12, **SEQUENTIAL) for seed in (1, 2))
    assert same.states[0].arrivals.bits() != reseeded.states[0].arrivals.bits()


def test_steps_forks_and_a_checkpoint_give_the_answer_of_one_run(way, unbroken, tmp_path):
    run = pw.start(Hospitals(), end=30, **way)
    assert (run.now, run.ended, len(run.states)) == (0, None, 6)
    run.advance_to(10)
    assert run.outcome().digest == pw.run(Hospitals(), end=10, **SEQUENTIAL).digest
    run.states[0].latest.clear()
    same, other = run.fork(), run.fork(seed=2)
    run.checkpoint(tmp_path)
    for each in (run, same, other):
        each.advance_to(1000)
    assert (run.now, run.ended) == (30, "end_time")
    assert repr(run) == "<DrivenRun of hospitals at time 30 (end_time)>"
    assert run.outcome().digest == same.outcome().digest == unbroken.digest
    assert run.outcome().streams["discharges"].equals(unbroken.streams["discharges"])
    assert pw.resume(tmp_path, Hospitals(), end=30, **SEQUENTIAL).digest == unbroken.digest
    pw.run(Hospitals(), end=10, checkpoint=tmp_path / "ten", **SEQUENTIAL)
    assert other.outcome().digest == pw.branch(tmp_path / "ten", Hospitals(), end=30, seed=2, **SEQUENTIAL).digest
    with pytest.raises(pw.InputError, match="the run is at 30"):
        run.advance_to(5)


def test_a_program_injects_events():
    run = pw.start(Ring(2))
    run.advance_to(3)
    untouched = run.fork()
    run.inject(0, 3.5)
    for each in (run, untouched):
        each.advance_to(5)
    assert (run.outcome().results, untouched.outcome().results) == (10, 8)
