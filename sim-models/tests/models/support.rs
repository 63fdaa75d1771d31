use std::fmt::Debug;

use peekwarp::{Backend, Model, Outcome, Placement, RunError, Simulation, VirtualCluster};
use peekwarp_tests::rig::{Rig, simulation};
use serde::Serialize;

pub fn sequential<M: Model>(model: M, end: f64) -> Outcome<M> {
    Simulation::new(model)
        .end(end)
        .backend(Backend::Sequential)
        .run()
        .unwrap()
}

/// Asserts that every way to run `model` gives the sequential answer, and that it passes `verify`.
pub fn one_answer<M: Model<State: PartialEq + Debug> + Clone + Serialize>(
    model: &M,
    end: f64,
) -> Outcome<M> {
    let expected = sequential(model.clone(), end);
    assert!(expected.stats().committed > 1000, "{expected:?}");
    for workers in [1, 2, 3, 8] {
        for preempt in [true, false] {
            let simulation = Simulation::new(model.clone()).end(end);
            let outcome = simulation.workers(workers).preempt(preempt).run().unwrap();
            assert_eq!(
                outcome.digest(),
                expected.digest(),
                "{workers} workers, preempt {preempt}"
            );
            assert!(
                outcome.states() == expected.states(),
                "{workers} workers, preempt {preempt}"
            );
        }
    }
    assert_everywhere(model, end / 4.0);
    expected
}

/// On every backend under every placement.
fn assert_everywhere<M: Model<State: PartialEq + Debug> + Clone + Serialize>(model: &M, end: f64) {
    let folder = tempfile::tempdir().unwrap();
    let profile = folder.path().join("profile.json");
    let make = || simulation(model.clone()).end(end);
    make().verify().unwrap();
    let oracle = Rig::Sequential.run(|| make().record_profile(&profile));
    let expected = sequential(model.clone(), end);
    assert_eq!(oracle.outcome().digest(), expected.digest());
    for placement in [
        Placement::Model,
        Placement::Blocks,
        Placement::RoundRobin,
        Placement::Profile(profile),
    ] {
        let virtual_nodes = make()
            .backend(Backend::Simulated)
            .virtual_cluster(VirtualCluster::default().with_nodes(4));
        let outcome = virtual_nodes
            .workers(1)
            .placement(placement.clone())
            .run()
            .unwrap();
        assert_eq!(
            outcome.digest(),
            expected.digest(),
            "simulated, {placement:?}"
        );
        for rig in [Rig::Threads(3), Rig::Emulated(2, 1), Rig::Udp(2, 2)] {
            let run = rig.run(|| make().placement(placement.clone()));
            assert_eq!(
                run.outcome().digest(),
                expected.digest(),
                "{rig:?}, {placement:?}"
            );
            assert!(run.records == oracle.records, "{rig:?}, {placement:?}");
        }
    }
}

/// Runs `simulation`, and returns all that it emits.
pub fn records<M: Model>(simulation: Simulation<M>) -> Vec<serde_json::Value> {
    let (sender, records) = std::sync::mpsc::channel();
    let collect = move |record: &peekwarp::Record| {
        sender
            .send(serde_json::from_str(record.json())?)
            .map_err(std::io::Error::other)
    };
    simulation.on_record(collect).run().unwrap();
    records.try_iter().collect()
}

/// One of the results, as a number.
#[track_caller]
pub fn result<M: Model>(outcome: &Outcome<M>, name: &str) -> f64 {
    outcome.results()[name].as_f64().expect(name)
}

#[track_caller]
pub fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!(
        (value - expected).abs() <= tolerance,
        "{value} is not {expected} ± {tolerance}"
    );
}

/// Asserts that the default model with one `change` is bad input, with a message that says `why`.
#[track_caller]
pub fn assert_refused<M: Model + Default>(change: impl FnOnce(&mut M), why: &str) {
    let mut model = M::default();
    change(&mut model);
    match Simulation::new(model).end(0.0).memory(4 << 30).run() {
        Err(RunError::Input(message)) => assert!(message.contains(why), "{message}"),
        other => panic!("not refused as input: {other:?}"),
    }
}
