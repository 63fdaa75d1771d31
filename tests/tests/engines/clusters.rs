//! What only a run across nodes can meet.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use peekwarp::{Cluster, Ended, Mode, RunError, Simulation};
use peekwarp_test_support::chaos::Chaos;
use peekwarp_test_support::rig::{Rig, pinned, simulation};
use peekwarp_test_support::script::Script;

#[test]
fn faults_on_the_wire_do_not_change_the_answer() {
    let faults = "loss=0.05,duplicate=0.02,reorder=0.05,corrupt=0.01"
        .parse()
        .unwrap();
    let make = || simulation(Chaos::generate(2)).end(25.0);
    let oracle = Rig::Sequential.run(make);
    for rig in [
        Rig::Emulated(2, 2),
        Rig::Emulated(3, 1),
        Rig::Udp(2, 1),
        Rig::Udp(3, 2),
    ] {
        rig.run_with_faults(Some(&faults), make)
            .assert_equals(&oracle);
    }
}

#[test]
fn nodes_that_differ_refuse_each_other_and_say_why() {
    let ours = || simulation(Chaos::generate(2)).workers(1).end(10.0);
    let other_model = simulation(Chaos {
        ticks: 9,
        ..Chaos::generate(2)
    })
    .workers(1)
    .end(10.0);
    let cases: [(Simulation<Chaos>, &str); 3] = [
        (ours().seed(2), "seed"),
        (ours().end(11.0), "end time"),
        (other_model, "`ticks`"),
    ];
    for (theirs, expected) in cases {
        let [first, second] = Cluster::memory(2).unwrap().try_into().ok().unwrap();
        let theirs = std::thread::spawn(|| theirs.cluster(second).run());
        for result in [ours().cluster(first).run(), theirs.join().unwrap()] {
            let error = result.unwrap_err();
            assert!(
                matches!(&error, RunError::Cluster(why) if why.contains(expected)),
                "{error}"
            );
        }
    }
}

#[test]
fn a_node_that_rests_can_still_end_the_run() {
    let [first, second] = Cluster::memory(2).unwrap().try_into().ok().unwrap();
    let flag = Arc::new(AtomicBool::new(false));
    let make = || {
        simulation(Script::endless(8))
            .workers(2)
            .tuning(pinned(Mode::Sequential))
    };
    let resting = make().cluster(second).interrupt_on(flag.clone());
    let resting = std::thread::spawn(|| resting.run());
    let running = make()
        .cluster(first)
        .on_progress(move |progress| flag.store(progress.stats.sequential > 0, Relaxed));
    for outcome in [running.run().unwrap(), resting.join().unwrap().unwrap()] {
        let stats = outcome.stats();
        assert_eq!(
            (outcome.ended(), stats.sequential, stats.moved),
            (Ended::Interrupted, stats.committed, 6)
        );
    }
}
