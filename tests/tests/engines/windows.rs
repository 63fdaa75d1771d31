//! Windows that run object by object, in blocks.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use peekwarp::{Context, Ended, Mode, Model, Result, Sample, Stats};
use peekwarp_test_support::rig::{Rig, pinned, simulation};
use peekwarp_test_support::script::{Cx, Script};
use peekwarp_test_support::signal::Signal;
use serde::{Deserialize, Serialize};

const OBJECTS: u32 = 256;
const HOP: u64 = 0;
/// Sent by `init` to the objects and for the times that a test names.
const SPECIAL: u64 = 1;
const FOLLOWING: u64 = 2;

fn hop(cx: &mut Cx) -> Result<()> {
    let (to, delay) = (cx.rng().below(OBJECTS), 1.0 + f64::from(cx.rng().below(2)));
    cx.send(to, delay, HOP).map(drop)
}

/// Events hop among the objects at whole times, with a least delay of 1. A state counts the other events.
fn hopping(
    specials: &'static [(u32, f64)],
    other: impl Fn(&mut u64, u64, &mut Cx) -> Result<()> + Send + Sync + 'static,
) -> Script {
    let init = move |cx: &mut Cx| {
        let id = cx.id();
        for (_, time) in specials.iter().filter(|(object, _)| *object == id) {
            cx.send(id, *time, SPECIAL)?;
        }
        (0..4).try_for_each(|_| hop(cx))
    };
    let script = Script::new(OBJECTS, init, move |state, event, cx| match event {
        HOP => hop(cx),
        _ => other(state, event, cx),
    });
    // Each sample takes a round, so the windows are planned in time however fast the run is.
    script.sampled(10.0, |_, _| Ok(()))
}

/// The counts of a run in windows, which must give the answer that the `oracle` gives sequentially.
fn in_windows(rig: Rig, script: &Script, oracle: &Script) -> Stats {
    let make = |script: &Script| simulation(script.clone()).end(60.0);
    let run = rig.run(|| make(script).tuning(pinned(Mode::Conservative)));
    run.assert_equals(&Rig::Sequential.run(|| make(oracle)));
    *run.outcome().stats()
}

#[test]
fn a_message_within_its_window_takes_a_recovery_only_if_its_object_has_passed_it() {
    for (specials, recoveries) in [(&[(3, 50.1)][..], 0), (&[(3, 50.1), (200, 50.2)], 1)] {
        let script = hopping(specials, |count, event, cx| {
            *count = 10 * *count + event;
            match (event, cx.id()) {
                (SPECIAL, 3) => cx.send(200, 0.0, FOLLOWING).map(drop),
                _ => Ok(()),
            }
        });
        for rig in [Rig::Threads(1), Rig::Threads(3), Rig::Simulated(1, 2)] {
            assert_eq!(
                in_windows(rig, &script, &script).recoveries,
                recoveries,
                "{rig:?}"
            );
        }
    }
}

#[test]
fn a_thread_takes_the_blocks_that_another_has_not_begun() {
    let folder = tempfile::tempdir().unwrap();
    // Both objects are the first worker's. The later event is in the earlier block, and waits for the other.
    let script = |signal: Option<Signal>| {
        hopping(&[(0, 50.2), (127, 50.1)], move |_, _, cx| {
            signal
                .iter()
                .for_each([Signal::wait, Signal::raise][usize::from(cx.id() > 0)]);
            Ok(())
        })
    };
    let waiting = script(Some(Signal::new(folder.path(), "taken")));
    assert_eq!(
        in_windows(Rig::Threads(2), &waiting, &script(None)).optimistic(),
        0
    );
}

#[test]
fn an_endless_event_or_chain_that_only_the_order_of_a_window_reaches_is_left() {
    let chain = |cx: &mut Cx| cx.send(cx.id(), 0.0, SPECIAL).map(drop);
    let checking = |cx: &mut Cx| loop {
        cx.check()?;
    };
    for unguarded in [chain as fn(&mut Cx) -> Result<()>, checking] {
        let script = hopping(
            &[(3, 50.2), (200, 50.1)],
            move |is_guarded, event, cx| match (event, cx.id()) {
                (SPECIAL, 200) => cx.send(3, 0.0, FOLLOWING).map(drop),
                (SPECIAL, _) if *is_guarded == 0 => unguarded(cx),
                _ => {
                    *is_guarded = 1;
                    Ok(())
                }
            },
        );
        assert_eq!(in_windows(Rig::Threads(1), &script, &script).recoveries, 1);
    }
}

#[test]
fn a_run_whose_last_events_are_retracted_ends_at_the_same_sample() {
    let init = |cx: &mut Cx| cx.send(cx.id(), 1.0, HOP).map(drop);
    let script = Script::new(OBJECTS, init, |count, _, cx| {
        *count += 1;
        let timer = cx.send((cx.id() + 1) % OBJECTS, 100.0, HOP)?;
        cx.retract(timer)?;
        (cx.now() < 25.0)
            .then(|| cx.send(cx.id(), 1.0, HOP))
            .transpose()
            .map(drop)
    });
    let script = script.sampled(10.0, |counts, cx| cx.emit("counts", &counts[0]));
    let oracle = Rig::Sequential.run(|| simulation(script.clone()));
    assert_eq!(
        (oracle.outcome().ended(), oracle.records.len()),
        (Ended::NoEvents, 4)
    );
    for rig in [Rig::Threads(2), Rig::Simulated(2, 2)] {
        let run = rig.run(|| simulation(script.clone()).tuning(pinned(Mode::Conservative)));
        run.assert_equals(&oracle);
        assert_eq!(run.outcome().stats().optimistic(), 0);
    }
}

#[test]
fn windows_span_nodes_and_more_than_64_workers() {
    let script = hopping(&[], |_, _, _| Ok(()));
    for rig in [Rig::Simulated(1, 70), Rig::Simulated(18, 4)] {
        let stats = in_windows(rig, &script, &script);
        assert_eq!(stats.conservative, stats.committed, "{rig:?} {stats:?}");
    }
}

#[test]
fn a_stop_late_in_a_run_replays_only_a_part_of_it() {
    let script = hopping(&[(3, 900.1)], |_, _, cx| {
        cx.stop();
        Ok(())
    });
    let make = || simulation(script.clone());
    let mut cluster = peekwarp::VirtualCluster::default().with_nodes(1);
    cluster.costs.event_us = 2.0;
    let run = make().backend(peekwarp::Backend::Simulated).workers(2);
    let run = run.virtual_cluster(cluster).run().unwrap();
    assert_eq!(run.digest(), Rig::Sequential.run(make).outcome().digest());
    let stats = run.stats();
    assert!(
        stats.recoveries == 1 && stats.executed < stats.committed * 5 / 4,
        "{stats:?}"
    );
}

#[test]
fn objects_with_no_delay_between_them_run_as_groups() {
    const TILES: u32 = 64;
    // An event visits the four objects of a tile at one time, and then goes to any tile.
    let pass_on = |cx: &mut Cx| {
        let (to, delay) = match cx.id() + TILES {
            next @ ..OBJECTS => (next, 0.0),
            _ => (cx.rng().below(TILES), 1.0 + cx.rng().uniform()),
        };
        cx.send(to, delay, HOP).map(drop)
    };
    let script = Script::new(
        OBJECTS,
        move |cx| (0..2).try_for_each(|_| pass_on(cx)),
        move |count, _, cx| {
            *count += 1;
            pass_on(cx)
        },
    );
    let make = || simulation(script.clone()).end(1000.0);
    let run = Rig::Simulated(1, 2).run(make);
    run.assert_equals(&Rig::Sequential.run(make));
    let stats = run.outcome().stats();
    assert!(
        stats.conservative > stats.committed * 3 / 4 && stats.recoveries == 0,
        "{stats:?}"
    );
}

/// Its states count their clones.
#[derive(Clone, Serialize)]
struct Watched;

static CLONES: AtomicU64 = AtomicU64::new(0);

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Counted(u64);

impl Clone for Counted {
    fn clone(&self) -> Self {
        CLONES.fetch_add(1, Relaxed);
        Self(self.0)
    }
}

impl Watched {
    fn pass_on(cx: &mut Context<Self>) -> Result<()> {
        let to = cx.rng().below(OBJECTS);
        cx.send(to, 1.0, ()).map(drop)
    }
}

impl Model for Watched {
    type State = Counted;
    type Event = ();

    fn objects(&self) -> u32 {
        OBJECTS
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Counted> {
        Self::pass_on(cx).map(|()| Counted(1))
    }

    fn handle(&self, _: &mut Counted, (): &(), cx: &mut Context<Self>) -> Result<()> {
        Self::pass_on(cx)
    }

    fn sample_every(&self) -> Option<f64> {
        Some(7.0)
    }

    fn sample(&self, states: &[Counted], cx: &mut Sample) -> Result<()> {
        cx.emit("sums", &states.iter().map(|state| state.0).sum::<u64>())
    }
}

#[test]
fn a_run_with_a_least_delay_takes_no_log_and_no_copy_even_for_its_samples() {
    let make = || simulation(Watched).end(300.0);
    let run = Rig::Simulated(1, 2).run(make);
    run.assert_equals(&Rig::Sequential.run(make));
    let stats = run.outcome().stats();
    assert_eq!(
        (stats.conservative, CLONES.load(Relaxed)),
        (stats.committed, 0)
    );
}

/// Each object writes to its partner, and the first once to a stranger.
#[derive(Clone, Serialize)]
struct Partners {
    strays_at: f64,
}

impl Model for Partners {
    type State = u64;
    type Event = bool;
    const SHARES_STATE: bool = true;

    fn objects(&self) -> u32 {
        OBJECTS
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<u64> {
        if cx.id() == 0 {
            cx.send(0, self.strays_at, true)?;
        }
        cx.send(cx.id(), 1.0, false).map(|_| 1)
    }

    fn handle(&self, own: &mut u64, strays: &bool, cx: &mut Context<Self>) -> Result<()> {
        let other = if *strays {
            77
        } else {
            (cx.id() + OBJECTS / 2) % OBJECTS
        };
        cx.write(other, |other| {
            *other = other.wrapping_mul(31).wrapping_add(*own)
        })?;
        let delay = cx.rng().exponential(1.0);
        if *strays {
            Ok(())
        } else {
            cx.send(cx.id(), delay, false).map(drop)
        }
    }
}

#[test]
fn accesses_run_with_no_log_and_one_that_leaves_its_group_takes_a_recovery() {
    for (strays_at, recoveries) in [(1e9, 0), (1100.0, 1)] {
        let make = || simulation(Partners { strays_at }).end(1200.0);
        let run = Rig::Simulated(1, 2).run(make);
        run.assert_equals(&Rig::Sequential.run(make));
        let stats = run.outcome().stats();
        assert!(
            stats.conservative > stats.committed / 2 && stats.recoveries == recoveries,
            "{stats:?}"
        );
    }
}
