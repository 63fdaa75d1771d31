//! Events that read and write other objects' states. The schedules vary them against a reference.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use peekwarp::{Backend, Context, Model, Result, RunError, Stats, VirtualCluster};
use peekwarp_test_support::rig::{Rig, everywhere, simulation};
use peekwarp_test_support::script::Script;
use peekwarp_test_support::signal::Signal;
use peekwarp_test_support::touching::Touching;
use serde::Serialize;

type Cx = Context<Sharers>;
type Handler = dyn Fn(u32, &mut Vec<u8>, &mut Cx) -> Result<()> + Send + Sync;

/// The first object and the last are on different workers. Each of the `events` is an object and a whole time,
/// which the handler is given.
#[derive(Clone, Serialize)]
struct Sharers {
    objects: u32,
    events: Vec<(u32, u32)>,
    #[serde(skip)]
    handler: Arc<Handler>,
}

const LAST: u32 = 11;

impl Sharers {
    fn new(
        events: &[(u32, u32)],
        handler: impl Fn(u32, &mut Vec<u8>, &mut Cx) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self {
            objects: LAST + 1,
            events: events.into(),
            handler: Arc::new(handler),
        }
    }
}

impl Model for Sharers {
    type State = Vec<u8>;
    type Event = ();
    const SHARES_STATE: bool = true;

    fn objects(&self) -> u32 {
        self.objects
    }

    fn init(&self, cx: &mut Cx) -> Result<Vec<u8>> {
        for &(object, time) in &self.events {
            match time {
                _ if object != cx.id() => {}
                0 => (self.handler)(0, &mut Vec::new(), cx)?,
                _ => _ = cx.send(object, time.into(), ())?,
            }
        }
        Ok(Vec::new())
    }

    fn handle(&self, state: &mut Vec<u8>, (): &(), cx: &mut Cx) -> Result<()> {
        (self.handler)(cx.now() as u32, state, cx)
    }

    fn results(&self, states: &[Vec<u8>]) -> impl Serialize {
        states
            .iter()
            .map(|state| state.iter().take(9).copied().collect())
            .collect::<Vec<Vec<u8>>>()
    }
}

#[test]
fn every_backend_gives_the_answer_of_the_reference() {
    for number in [2, 3, 5] {
        let model = Touching::<Box<u64>>::generate(number);
        simulation(model.clone()).end(1.0).verify().unwrap();
        let run = everywhere(|| simulation(model.clone()).end(8.0));
        assert!(run.outcome().stats().accesses > 20);
        assert_eq!(
            *run.outcome().results(),
            serde_json::json!(model.reference(8.0))
        );
    }
}

/// The last object reads `read` at time 2, finds it empty, and only then is that written at time 1. The reader then
/// has done `wrongly`, which must leave no trace.
fn overtaken(rig: Rig, read: u32, wrongly: fn(&mut Cx) -> Result<()>) -> Stats {
    let folder = tempfile::tempdir().unwrap();
    let has_read = Signal::new(folder.path(), "read");
    let model = Sharers::new(&[(0, 1), (LAST, 2)], move |time, own, cx| {
        if time == 1 {
            has_read.wait();
            return cx.write(read, |theirs| theirs.push(7));
        }
        *own = cx.read(read, Vec::clone)?;
        if own.is_empty() {
            cx.write(read, |theirs| theirs.push(1))?;
            cx.emit("wrong", &())?;
            has_read.raise();
            wrongly(cx)?;
        }
        Ok(())
    });
    let run = rig.run(|| simulation(model.clone()));
    let (states, stats) = (run.outcome().states(), *run.outcome().stats());
    assert!(
        states[read as usize] == [7] && states[LAST as usize] == [7] && run.records.is_empty(),
        "{rig:?} {states:?}"
    );
    assert!(
        stats.committed == 2 && stats.rollbacks + stats.forced > 0 && stats.crossed_accesses > 0,
        "{rig:?} {stats:?}"
    );
    stats
}

#[test]
fn an_earlier_write_undoes_a_read_with_its_write_its_failure_and_its_stop() {
    for rig in Rig::PARALLEL {
        overtaken(rig, LAST - 1, |_| Ok(()));
        overtaken(rig, LAST - 1, |cx| cx.read(LAST, |_| ()));
        overtaken(rig, LAST - 1, |cx| {
            cx.stop();
            Ok(())
        });
    }
}

#[test]
fn a_reader_that_a_stale_copy_has_trapped_is_stopped() {
    // The reader and what it reads are on two workers, and the writer is on a third.
    for rig in [Rig::Threads(3), Rig::Udp(3, 1)] {
        assert!(
            overtaken(rig, 5, |cx| loop {
                cx.check()?;
            })
            .preempted
                > 0
        );
    }
    // The write waits behind a handler that is stuck within an access.
    let stuck = |cx: &mut Cx| {
        cx.write(LAST - 1, |theirs| {
            loop {
                theirs[0] = std::hint::black_box(2);
            }
        })
    };
    assert!(overtaken(Rig::Threads(2), LAST - 1, stuck).forced > 0);
}

#[test]
fn a_handler_that_ignores_the_error_of_an_access_is_run_again_even_so() {
    let model = Sharers::new(&[(0, 1)], |_, own, cx| {
        own.push(cx.write(LAST, |theirs| theirs.push(3)).map_or(0, |()| 1));
        Ok(())
    });
    assert_eq!(
        everywhere(|| simulation(model.clone())).outcome().states()[0],
        [1]
    );
}

#[test]
fn misuse_fails_the_event_even_if_the_error_is_ignored() {
    for (time, object, words) in [
        (1, 3, "is the one that is running"),
        (1, 12, "there is no object 12"),
        (0, 2, "only `handle`"),
    ] {
        let model = Sharers::new(&[(3, time)], move |_, _, cx| {
            cx.write(object, |_| ()).or(Ok(()))
        });
        assert!(
            everywhere(|| simulation(model.clone()))
                .error()
                .contains(words)
        );
    }
    let undeclared = Script::new(
        2,
        |cx| cx.send(0, 1.0, 0).map(drop),
        |_, _, cx| cx.read(1, |_| ()),
    );
    assert!(
        everywhere(|| simulation(undeclared.clone()))
            .error()
            .contains("SHARES_STATE")
    );
}

#[test]
fn a_state_may_be_larger_than_an_event_and_one_too_large_to_lend_is_named() {
    let of_size = |bytes: usize| {
        Sharers::new(&[(LAST, 1), (0, 2)], move |time, own, cx| {
            match time {
                1 => own.resize(bytes, 1),
                _ => own.push(cx.read(LAST, |theirs| (theirs.len() >> 20) as u8)?),
            }
            Ok(())
        })
    };
    assert_eq!(
        Rig::Emulated(2, 1)
            .run(|| simulation(of_size(5 << 20)))
            .outcome()
            .states()[0],
        [5]
    );
    let error = Rig::Emulated(2, 1)
        .run(|| simulation(of_size(65 << 20)))
        .error();
    assert!(
        error.contains("the state of object 11 has") && error.contains("can be lent"),
        "{error}"
    );
}

#[test]
fn verify_finds_a_write_that_does_not_repeat() {
    let count = AtomicU64::new(0);
    let model = Sharers::new(&[(0, 1)], move |_, _, cx| {
        cx.write(LAST, |theirs| {
            theirs.push(count.fetch_add(1, Relaxed) as u8)
        })
    });
    let Err(RunError::Unrepeatable(found)) = simulation(model).verify() else {
        panic!("it must be found")
    };
    assert!(found.difference.contains("written.11"), "{found}");
}

/// The counts of two workers on the virtual clock, for so many clubs of eight whose members' ids lie far apart.
/// Each event makes two accesses, of which a share goes `outside` the club.
fn clubs(count: u32, event_us: f64, outside: f64) -> Stats {
    let objects = 8 * count;
    let events: Vec<_> = (0..objects).map(|member| (member, 1)).collect();
    let model = Sharers {
        objects,
        ..Sharers::new(&events, move |_, _, cx| {
            for _ in 0..2 {
                let step = match cx.rng().uniform() < outside {
                    true => 1 + cx.rng().below(objects - 1),
                    false => count * (1 + cx.rng().below(7)),
                };
                cx.read((cx.id() + step) % objects, |_| ())?;
            }
            let delay = cx.rng().exponential(1.0);
            cx.send(cx.id(), delay, ()).map(drop)
        })
    };
    let mut cluster = VirtualCluster::default().with_nodes(1);
    cluster.costs.event_us = event_us;
    let on = |backend| {
        simulation(model.clone())
            .end(f64::from(100_000 / objects))
            .backend(backend)
    };
    let ours = on(Backend::Simulated)
        .virtual_cluster(cluster)
        .workers(2)
        .run()
        .unwrap();
    assert_eq!(
        ours.digest(),
        on(Backend::Sequential).run().unwrap().digest()
    );
    *ours.stats()
}

#[test]
fn closed_groups_run_in_windows_although_their_events_are_long() {
    let stats = clubs(128, 4.0, 0.0);
    assert!(stats.conservative > stats.committed * 2 / 3, "{stats:?}");
}

#[test]
fn a_search_for_groups_that_fails_is_followed_by_a_partition_before_any_trial() {
    let stats = clubs(128, 1.0, 0.005);
    assert!(
        stats.moved > 0 && stats.sequential < stats.committed / 10,
        "{stats:?}"
    );
}

#[test]
fn workers_that_lost_by_their_placement_get_a_better_one_and_another_trial() {
    let stats = clubs(32, 1.0, 0.02);
    assert!(
        stats.sequential > 0 && stats.optimistic() > stats.committed / 2,
        "{stats:?}"
    );
}
