"""Replications and sweeps."""

import numpy as np
import pandas as pd
import pytest
from support import SEQUENTIAL, Hospitals, Ring

import peekwarp as pw


def test_replications_are_the_single_runs_of_their_seeds():
    study = pw.replicate(Hospitals(2), range(3, 7), end=10, confidence=0.95)
    singles = [pw.run(Hospitals(2), seed=seed, end=10, **SEQUENTIAL) for seed in range(3, 7)]
    assert study.runs["seed"].tolist() == [3, 4, 5, 6]
    assert study.runs["digest"].tolist() == [run.digest for run in singles]
    waits = [run.statistics.loc["waits", "mean"] for run in singles]
    assert study.runs["waits.mean"].tolist() == waits
    estimate = study.summary.set_index("result").loc["waits.mean"]
    half_width = 3.1824 * np.std(waits, ddof=1) / 2
    assert estimate.tolist() == pytest.approx([*(np.mean(waits) + half_width * np.array([0, -1, 1])), 4], rel=1e-3)


def test_a_sweep_takes_any_values_and_gives_them_back():
    stays = [pw.Distribution("uniform(1, 2)"), pw.Distribution(0.5)]
    study = pw.sweep(Hospitals(2), {"stay": stays, "gap": np.array([1.0, 0.5])}, end=10)
    assert len(study.runs) == 4
    for _, row in study.runs.iterrows():
        assert row["digest"] == pw.run(Hospitals(2, row["gap"], row["stay"]), end=10, **SEQUENTIAL).digest
    assert repr(study) == "<Study of hospitals: 4 runs, over stay, gap; see .summary and .runs>"


def test_a_sweep_of_a_class_gives_differences_and_goes_on_in_its_folder(tmp_path):
    pw.sweep(Ring, {"size": [2, 3]}, parameters={"step": 10}, end=3, out=tmp_path)
    study = pw.sweep(Ring, {"size": [2, 3]}, 2, parameters={"step": 10}, end=3, out=tmp_path)
    assert study.runs[["size", "seed", "value"]].values.tolist() == [
        [2, 1, 40],
        [2, 2, 40],
        [3, 1, 60],
        [3, 2, 60],
    ]
    assert study.differences[["size", "result", "mean"]].values.tolist() == [[3, "value", 20]]
    with pytest.raises(pw.InputError, match="step"):
        pw.sweep(Ring, {"size": [2, 3]}, parameters={"step": 11}, end=3, out=tmp_path)


def test_a_shipped_model_is_swept_over_a_cell_until_it_is_precise():
    stations = pd.DataFrame(
        {"name": ["Till"], "servers": 1, "arrivals": ["exponential(1)"], "service": ["exponential(0.8)"]}
    )
    values, precision = {"Till.servers": range(1, 3)}, {"Till.utilisation": 0.02}
    study = pw.sweep("queueing", values, 2, parameters={"stations": stations}, end=300, precision=precision)
    busy = study.summary.query("result == 'Till.utilisation'")
    assert busy["Till.servers"].tolist() == [1, 2]
    assert busy["mean"].tolist() == pytest.approx([0.8, 0.4], abs=0.06)
    assert (busy["high"] - busy["mean"]).max() <= 0.02
    assert "parameters.mean" in pw.sweep("phold", {"mean": [1, 2]}, parameters={"objects": 2}, end=2).summary


def test_the_runs_that_did_not_fail_are_kept():
    with pytest.raises(pw.RunError, match="2 of 4 runs failed") as caught:
        pw.sweep(Ring(2), {"step": [1, "one"]}, 2, end=3)
    assert isinstance(caught.value.__cause__, TypeError)
    assert caught.value.partial.runs["step"].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("values", "seeds", "words"),
    [
        ({"sise": [1]}, 1, "unknown parameter `sise`"),
        ({"size": 3}, 1, "needs a list"),
        ({}, [1, 5], "`seeds` is"),
    ],
)
def test_mistakes_are_named(values, seeds, words):
    with pytest.raises(pw.InputError, match=words):
        pw.sweep(Ring(2), values, seeds, end=1)
