//! A move between nodes that is never completed.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use peekwarp::{Context, Mode, Model, Result};
use peekwarp_test_support::rig::{Rig, pinned};
use serde::{Deserialize, Serialize};

use super::Folders;

static DIES: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Debug, PartialEq, Deserialize)]
struct Count(u32);

impl Serialize for Count {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        assert!(!DIES.load(Relaxed), "it dies on its way");
        serializer.serialize_newtype_struct("Count", &self.0)
    }
}

#[derive(Serialize)]
struct Counters;

impl Model for Counters {
    type State = Count;
    type Event = ();

    fn objects(&self) -> u32 {
        6
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Count> {
        cx.send(cx.id(), 1.0, ()).map(|_| Count(0))
    }

    fn handle(&self, count: &mut Count, (): &(), cx: &mut Context<Self>) -> Result<()> {
        count.0 += cx.rng().below(10);
        cx.emit("counts", &count.0)?;
        cx.send((cx.id() + 1) % 6, 1.0, ()).map(drop)
    }
}

#[test]
fn a_node_that_dies_in_mid_move_loses_no_snapshot() {
    let (folders, unbroken, rig) = (Folders::new(), Folders::new(), Rig::Emulated(3, 1));
    let oracle = Rig::Sequential.run(|| unbroken.plain(Counters).end(20.0));
    rig.run(|| folders.start(Counters).end(10.0)).outcome();

    // The first thing that this run serializes is what it hands to node 0.
    let gathered = || {
        folders
            .resume(Counters)
            .end(20.0)
            .tuning(pinned(Mode::Sequential))
    };
    DIES.store(true, Relaxed);
    assert!(rig.run(gathered).error().contains("it dies on its way"));
    DIES.store(false, Relaxed);

    let last = rig.run(gathered);
    assert_eq!(
        (last.outcome().digest(), last.outcome().stats().moved),
        (oracle.outcome().digest(), 4)
    );
    folders.assert_output_equals(&unbroken);
}
