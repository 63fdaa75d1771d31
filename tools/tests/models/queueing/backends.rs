//! The detailed stations on every backend, and from snapshots.

use peekwarp::{Backend, Mode, Placement, Simulation, VirtualCluster};
use peekwarp_models::Queueing;
use peekwarp_test_support::rig::{everywhere, pinned, simulation};

use super::{Scenario, ciw, rules};
use crate::support::sequential;

#[test]
fn every_feature_has_one_answer() {
    for (model, end) in [(ciw::hospital(), 50.0), (ciw::call_centre(), 130.0)] {
        let model = Queueing {
            visits: true,
            queues_every: Some(20.0.into()),
            ..model
        };
        let make = || {
            simulation(model.clone())
                .end(end)
                .placement(Placement::RoundRobin)
        };
        let oracle = everywhere(make);
        let nodes = VirtualCluster::default().with_nodes(3);
        let speculating = make()
            .backend(Backend::Simulated)
            .virtual_cluster(nodes)
            .workers(1)
            .tuning(pinned(Mode::Optimistic));
        let outcome = speculating.run().unwrap();
        assert!(outcome.stats().rollbacks > 10, "{outcome:?}");
        assert_eq!(outcome.digest(), oracle.outcome().digest());
    }
    simulation(ciw::call_centre()).end(35.0).verify().unwrap();
}

#[test]
fn a_deadlock_is_the_same_everywhere() {
    let scenario = rules::facing("1,1,3,block,1,");
    let run = everywhere(|| simulation(scenario.model.clone()).placement(Placement::RoundRobin));
    assert!(run.error().contains("deadlock"));
}

#[test]
fn a_resumed_run_is_an_unbroken_one() {
    let folder = tempfile::tempdir().unwrap();
    simulation(ciw::hospital())
        .end(37.0)
        .checkpoint(folder.path())
        .run()
        .unwrap();
    let resumed = Simulation::resume(ciw::hospital(), folder.path())
        .unwrap()
        .end(80.0)
        .run()
        .unwrap();
    assert_eq!(resumed.digest(), sequential(ciw::hospital(), 80.0).digest());
}

#[test]
fn a_branch_takes_up_other_schedules_and_refuses_other_classes() {
    let scenario = || {
        Scenario::new("name,servers,service\na,1,0.01")
            .schedule("station,from,rate,servers\na,0,10,1\na,500,10,1")
    };
    let (warm, folder) = (scenario(), tempfile::tempdir().unwrap());
    warm.simulation(10.0)
        .warm_up(10.0)
        .checkpoint(folder.path())
        .run()
        .unwrap();
    let branch = |scenario: Scenario| {
        Simulation::branch(scenario.model.clone(), folder.path())
            .unwrap()
            .end(1000.0)
            .run()
    };
    let changed = branch(
        scenario()
            .cell("a.0.rate", "0")
            .cell("a.500.servers", "4")
            .cell("a.500.rate", "40"),
    )
    .unwrap();
    let utilisation = changed.results()["a"]["utilisation"].as_f64().unwrap();
    crate::support::assert_near(utilisation, 200.0 / 2490.0, 0.003);
    for (other, words) in [
        (
            scenario().classes("class,station\nx,a"),
            "cannot rename or reorder",
        ),
        (
            Scenario::new("name,servers,arrivals,service\na,1,1,1"),
            "`detailed=true`",
        ),
    ] {
        let why = branch(other).unwrap_err().to_string();
        assert!(why.contains(words), "{why}");
    }
}
