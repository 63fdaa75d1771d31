//! Each clause of the promised order, and of retraction.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use peekwarp::{Context, Ended, Handle, Model, Result};
use peekwarp_test_support::rig::{Rig, everywhere, simulation};
use peekwarp_test_support::script::{Cx, Script};
use serde::{Deserialize, Serialize};

/// The events that ran, in order. `then` is what an event does besides.
fn events_of(
    init: impl Fn(&mut Cx) -> Result<()> + Send + Sync + 'static,
    then: impl Fn(u64, &mut Cx) -> Result<()> + Send + Sync + 'static,
) -> Vec<u64> {
    let script = Script::new(6, init, move |_, event, cx| {
        cx.emit("ran", &event)?;
        then(event, cx)
    });
    let run = everywhere(|| simulation(script.clone()));
    assert_eq!(run.outcome().stats().committed, run.records.len() as u64);
    run.records
        .iter()
        .map(|record| record.json().parse().unwrap())
        .collect()
}

#[test]
fn events_run_by_time_depth_sender_and_order_of_sending() {
    let events = events_of(
        |cx| {
            let sends: &[(u32, f64, u64)] = match cx.id() {
                0 => &[(3, 2.0, 9), (0, 1.0, 3), (0, 0.5, 2)],
                5 => &[(4, 1.0, 6), (1, 1.0, 7), (2, -0.0, 1)],
                _ => &[],
            };
            sends
                .iter()
                .try_for_each(|&(to, time, event)| cx.send_at(to, time, event).map(drop))
        },
        |event, cx| match event {
            // Sent later than 3 by the same sender, so after it; and before object 5's.
            2 => [(5, 4), (1, 5)]
                .into_iter()
                .try_for_each(|(to, n)| cx.send(to, 0.5, n).map(drop)),
            // Deeper, so after all others at its time, though its sender has the lowest id.
            3 => cx.send(0, 0.0, 8).map(drop),
            _ => Ok(()),
        },
    );
    assert_eq!(events, [1, 2, 3, 4, 5, 6, 7, 8, 9]);
}

/// A [`Script`] has no room for a handle in its state, so these tests keep them here. They are the
/// same in every run.
type Handles = Mutex<Vec<Handle>>;

#[test]
fn a_retraction_removes_only_what_comes_later() {
    static HANDLES: Handles = Mutex::new(Vec::new());
    let events = events_of(
        |cx| {
            if cx.id() == 0 {
                let sends = [
                    (5, 0.5, 1),
                    (5, 1.0, 2),
                    (0, 1.0, 3),
                    (5, 1.0, 4),
                    (5, 9.0, 5),
                ];
                let handles = sends
                    .into_iter()
                    .map(|(to, time, n)| cx.send_at(to, time, n));
                *HANDLES.lock()? = handles.collect::<Result<_>>()?;
            }
            Ok(())
        },
        |event, cx| {
            let handles = if event == 3 {
                HANDLES.lock()?.repeat(2)
            } else {
                Vec::new()
            };
            handles
                .into_iter()
                .try_for_each(|handle| cx.retract(handle))
        },
    );
    assert_eq!(events, [1, 2, 3]);
}

#[test]
fn another_objects_handle_is_a_bad_send() {
    static HANDLES: Handles = Mutex::new(Vec::new());
    let script = Script::new(
        2,
        |cx| {
            if cx.id() == 0 {
                *HANDLES.lock()? = vec![cx.send(0, 2.0, 0)?];
                cx.send(1, 1.0, 0)?;
            }
            Ok(())
        },
        |_, _, cx| {
            let handle = HANDLES.lock()?[0];
            cx.retract(handle)
        },
    );
    let error = everywhere(|| simulation(script.clone())).error();
    assert!(
        error.starts_with("object 1 failed at time 1") && error.contains("only object 0"),
        "{error}"
    );
}

/// Each object sets a far timer at every step, and retracts it.
#[derive(Serialize)]
struct Timers;

/// It counts its copies in this process.
#[derive(Serialize, Deserialize)]
#[serde(from = "u32")]
struct Step(u32);

static ALIVE: AtomicU32 = AtomicU32::new(0);
static MOST_ALIVE: AtomicU32 = AtomicU32::new(0);

impl From<u32> for Step {
    fn from(step: u32) -> Self {
        MOST_ALIVE.fetch_max(ALIVE.fetch_add(1, Relaxed), Relaxed);
        Self(step)
    }
}

impl Clone for Step {
    fn clone(&self) -> Self {
        self.0.into()
    }
}

impl Drop for Step {
    fn drop(&mut self) {
        ALIVE.fetch_sub(1, Relaxed);
    }
}

impl Model for Timers {
    type State = ();
    type Event = Step;

    fn objects(&self) -> u32 {
        2
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<()> {
        cx.send(cx.id(), 1.0, 1.into()).map(drop)
    }

    fn handle(&self, (): &mut (), step: &Step, cx: &mut Context<Self>) -> Result<()> {
        let timer = cx.send(1 - cx.id(), 1e9, 0.into())?;
        cx.retract(timer)?;
        if step.0 < 30_000 {
            cx.send(cx.id(), 1.0, (step.0 + 1).into())?;
        }
        Ok(())
    }

    fn results(&self, _: &[()]) -> impl Serialize {}
}

#[test]
fn retracted_events_are_purged_and_do_not_keep_a_run_going() {
    // These two repeat exactly, so their peak is no matter of luck.
    for rig in [Rig::Sequential, Rig::Simulated(2, 1)] {
        rig.run(|| simulation(Timers).end(1e6)).outcome();
        let most = MOST_ALIVE.swap(0, Relaxed);
        assert!(
            (1..40_000).contains(&most),
            "{rig:?} held {most} of 60,000 timers"
        );
    }
    let run = everywhere(|| simulation(Timers).end(1e6));
    assert_eq!(
        (run.outcome().ended(), run.outcome().time()),
        (Ended::NoEvents, 30_000.0)
    );
}
