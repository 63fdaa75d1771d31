//! PCS with the real image carrying every message and making every `peek`.

use peekwarp::driver::pci::{Device, Routes};
use peekwarp::{Backend, Cluster};
use peekwarp_lanai::{EmulatedDevice, Lanai, image};
use peekwarp_models::Pcs;
use peekwarp_test_support::rig::simulation;

/// Two crowded cells: most of a node's time goes on long events, and many hand-offs are stragglers.
fn pcs() -> Pcs {
    Pcs {
        columns: 2,
        rows: 1,
        channels: 400,
        interarrival: 0.5,
        fast_residence: 30.0,
        ..Pcs::default()
    }
}

/// Every seed must give the oracle's digest. PCS cannot be made to wait for a straggler, so seeds
/// are tried until one has met a running event, which about ten do in each run.
fn gives_the_sequential_digest_with_preemption(clusters: impl Fn() -> [Cluster; 2]) {
    let preempts = |seed| {
        // With no timer, only the card's flag preempts.
        let make = || {
            simulation(pcs())
                .end(150.0)
                .seed(seed)
                .workers(1)
                .timer(false)
        };
        let oracle = make().backend(Backend::Sequential).run().unwrap();
        let [first, second] = clusters();
        let outcome = std::thread::scope(|scope| {
            scope.spawn(|| make().cluster(second).run().unwrap());
            make().cluster(first).run().unwrap()
        });
        assert_eq!(outcome.digest(), oracle.digest(), "seed {seed}");
        outcome.stats().preempted > 0
    };
    assert!((1..=50).any(preempts), "nothing was ever preempted");
}

fn pair() -> [Cluster; 2] {
    Cluster::memory(2).unwrap().try_into().unwrap()
}

#[test]
fn on_lanai() {
    gives_the_sequential_digest_with_preemption(|| {
        pair().map(|cluster| cluster.with_processor(Box::<Lanai>::default()))
    });
}

#[test]
fn on_myrinet() {
    let sysfs = tempfile::tempdir().unwrap();
    let cards = pair().map(|cluster| EmulatedDevice::plug(sysfs.path(), cluster).unwrap());
    gives_the_sequential_digest_with_preemption(|| {
        [0, 1].map(|rank| {
            let device = Device::find(&sysfs, Some(cards[rank as usize].address())).unwrap();
            Cluster::card(device, image(), Routes::one_switch(2).unwrap(), rank).unwrap()
        })
    });
    assert_eq!(cards.map(|card| card.take_fault()), [None, None]);
}
