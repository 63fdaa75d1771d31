//! Priorities against a running event. `reference` has their order, and the schedules vary them.

use std::path::PathBuf;

use peekwarp::{Context, Model, Result};
use peekwarp_test_support::rig::{Rig, simulation};
use peekwarp_test_support::signal::Signal;
use serde::Serialize;

/// Object 0 spins at time 2 unless object 1's event has come first, which only its priority makes it do.
#[derive(Serialize)]
struct Guarded(PathBuf);

impl Model for Guarded {
    type State = bool;
    /// Its priority.
    type Event = u8;

    fn objects(&self) -> u32 {
        2
    }

    fn priority(priority: &u8) -> u8 {
        *priority
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<bool> {
        cx.send(cx.id(), f64::from(2 - cx.id()), 7).map(|_| false)
    }

    fn handle(&self, is_guarded: &mut bool, priority: &u8, cx: &mut Context<Self>) -> Result<()> {
        let spinning = Signal::new(&self.0, "spinning");
        if cx.id() == 1 {
            spinning.wait();
            return cx.send(0, 1.0, 6).map(drop);
        }
        *is_guarded |= *priority == 6;
        if !*is_guarded {
            spinning.raise();
            loop {
                cx.check()?;
            }
        }
        Ok(())
    }
}

#[test]
fn an_event_of_the_same_time_and_a_lower_number_preempts() {
    for rig in [Rig::Threads(2), Rig::Emulated(2, 1), Rig::Udp(2, 1)] {
        let folder = tempfile::tempdir().unwrap();
        // With no timer, only a peek at the arrival can stop it.
        let run = rig.run(|| simulation(Guarded(folder.path().into())).timer(false));
        let stats = run.outcome().stats();
        assert!(
            stats.committed == 3 && stats.preempted > 0,
            "{rig:?} {stats:?}"
        );
    }
}
