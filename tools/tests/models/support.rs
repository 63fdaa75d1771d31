use std::fmt::Debug;
use std::num::NonZero;

use peekwarp::{Backend, Mode, Model, Outcome, Placement, RunError, Simulation, VirtualCluster};
use peekwarp_test_support::rig::{Rig, pinned, simulation};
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
    let outcome = simulation(model.clone()).end(end).workers(2).run().unwrap();
    assert_eq!(outcome.digest(), expected.digest());
    assert!(outcome.states() == expected.states());
    assert_everywhere(model, end / 4.0);
    expected
}

/// On every backend, under every placement, with and without preemption, and with rollbacks.
fn assert_everywhere<M: Model<State: PartialEq + Debug> + Clone + Serialize>(model: &M, end: f64) {
    let folder = tempfile::tempdir().unwrap();
    let profile = folder.path().join("profile.json");
    let make = || simulation(model.clone()).end(end);
    make().verify().unwrap();
    let oracle = Rig::Sequential.run(|| make().record_profile(&profile));
    assert_eq!(
        oracle.outcome().digest(),
        sequential(model.clone(), end).digest()
    );
    for (rig, placement, preempt) in [
        (Rig::Threads(1), Placement::Model, true),
        (Rig::Threads(3), Placement::RoundRobin, false),
        (Rig::Threads(8), Placement::Model, true),
        (Rig::Emulated(2, 1), Placement::Blocks, true),
        (Rig::Udp(2, 2), Placement::Profile(profile), true),
        (Rig::Simulated(4, 1), Placement::Model, true),
    ] {
        let make = || make().placement(placement.clone()).preempt(preempt);
        let run = rig.run(make);
        assert_eq!(run.outcome().digest(), oracle.outcome().digest(), "{rig:?}");
        assert!(run.records == oracle.records, "{rig:?}");
    }
    // On a virtual clock the rollbacks are the same in every run. One node is slow, and the other may run far ahead.
    let (mut cluster, mut tuning) = (
        VirtualCluster::default().with_nodes(2),
        pinned(Mode::Optimistic),
    );
    cluster.sites[0].speeds = vec![1.0, 0.25];
    (tuning.rebalance, tuning.window) = (false, NonZero::new(1000));
    for preempt in [true, false] {
        let simulated = make()
            .backend(Backend::Simulated)
            .virtual_cluster(cluster.clone())
            .workers(1);
        let outcome = simulated
            .placement(Placement::RoundRobin)
            .preempt(preempt)
            .tuning(tuning)
            .run()
            .unwrap();
        assert_eq!(outcome.digest(), oracle.outcome().digest());
        assert!(
            outcome.stats().rollbacks > 0 || oracle.outcome().states().len() == 1,
            "{:?}",
            outcome.stats()
        );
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
