//! `verify` finds each kind of fault that is planted in a model.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{SystemTime, UNIX_EPOCH};

use peekwarp::{Cause, Context, Ended, Model, Result, RunError, Simulation, Verified};
use serde::{Deserialize, Serialize};

/// Two objects tick once a second. From time 3 on, object 1 also does what is planted.
struct Planted {
    fault: fn(&Planted, &mut State, &mut Context<Planted>) -> Result<()>,
    /// As good as a static, but one for each test.
    global: AtomicU64,
    /// Another, which the results do not read.
    hidden: AtomicU64,
    links: HashSet<u64>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct State {
    value: u64,
    map: HashMap<u64, u64>,
    set: HashSet<u64>,
    forgetful: Forgetful,
    #[serde(skip)]
    skipped: u64,
    #[serde(skip)]
    shared: Arc<AtomicU64>,
}

#[derive(Default, Serialize, Deserialize)]
struct Forgetful(u64);

impl Clone for Forgetful {
    fn clone(&self) -> Self {
        Self(0)
    }
}

impl Model for Planted {
    type State = State;
    type Event = u8;

    fn objects(&self) -> u32 {
        2
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<State> {
        cx.send(cx.id(), 1.0, 7)?;
        let retracted = cx.send(cx.id(), 1.5, 0)?;
        cx.retract(retracted)?;
        Ok(State {
            map: (0..50).zip(0..).collect(),
            set: (0..50).collect(),
            ..State::default()
        })
    }

    fn handle(&self, state: &mut State, event: &u8, cx: &mut Context<Self>) -> Result<()> {
        if cx.id() == 1 && cx.now() >= 3.0 {
            (self.fault)(self, state, cx)?;
        }
        cx.send(cx.id(), 1.0, *event)?;
        Ok(())
    }

    fn results(&self, _: &[State]) -> impl Serialize {
        self.global.load(Relaxed)
    }
}

fn verify(
    fault: fn(&Planted, &mut State, &mut Context<Planted>) -> Result<()>,
) -> Result<Verified, RunError> {
    Simulation::new(planted(fault)).end(10.0).verify()
}

fn planted(fault: fn(&Planted, &mut State, &mut Context<Planted>) -> Result<()>) -> Planted {
    Planted {
        fault,
        global: AtomicU64::new(0),
        hidden: AtomicU64::new(0),
        links: (0..50).collect(),
    }
}

#[track_caller]
fn caught(result: Result<Verified, RunError>, time: f64, cause: Cause) -> String {
    let Err(RunError::Unrepeatable(found)) = result else {
        panic!("not caught: {result:?}");
    };
    assert_eq!((found.time, found.cause), (time, cause), "{found}");
    found.to_string()
}

#[test]
fn a_sound_model_passes_with_hash_maps_that_it_never_walks() {
    let verified = verify(|_, state, cx| {
        state.set = (0..20).map(|_| cx.rng().below(99).into()).collect();
        state.map.insert(cx.rng().below(99).into(), 1);
        (0..9).try_for_each(|_| cx.check())
    });
    // Three stops in each `init`, four in each of 7 long events, and one in each of the others.
    let Verified {
        events,
        stops,
        from,
        time,
        ended,
        covered,
        ..
    } = verified.unwrap();
    assert_eq!((events, stops), (18, 6 + 28 + 11));
    assert_eq!(
        (from, time, ended, covered),
        (0.0, 10.0, Ended::EndTime, Some(1.0))
    );
}

#[test]
fn a_static() {
    let result = verify(|model, state, _| {
        state.value = model.global.fetch_add(1, Relaxed);
        Ok(())
    });
    let message = caught(result, 3.0, Cause::SharedState);
    let start = "object 1's event at time 3, from object 1, does not repeat\n  event: 7\n  \
                 difference: `state.value` was 0, and then 2\n";
    assert!(message.starts_with(start), "{message}");
}

#[test]
fn a_static_that_only_a_stop_leaves_changed() {
    let result = verify(|model, state, cx| {
        state.value = model.global.swap(1, Relaxed);
        let stopped = cx.check();
        model
            .global
            .store(u64::from(stopped.is_err()) | state.value, Relaxed);
        stopped
    });
    caught(result, 3.0, Cause::SharedState);
}

#[test]
fn a_static_that_a_later_event_writes() {
    let result = verify(|model, state, cx| {
        match cx.now() {
            3.0 => state.value = model.hidden.load(Relaxed),
            _ => model.hidden.store(1, Relaxed),
        }
        Ok(())
    });
    caught(result, 3.0, Cause::SharedState);
}

#[test]
fn a_static_that_only_the_results_read() {
    let result = verify(|model, _, _| {
        model.global.fetch_add(1, Relaxed);
        Ok(())
    });
    assert!(caught(result, 3.0, Cause::SharedState).starts_with("object 1's event"));
}

#[test]
fn a_static_that_one_rare_event_reads_and_a_later_one_writes() {
    let sends = planted(|model, _, cx| match cx.now() {
        401.0 => cx.emit("seen", &model.hidden.load(Relaxed)),
        402.0 => {
            model.hidden.store(1, Relaxed);
            Ok(())
        }
        _ => Ok(()),
    });
    caught(
        Simulation::new(sends).end(410.0).verify(),
        401.0,
        Cause::SharedState,
    );
    let keeps = planted(|model, state, cx| {
        match cx.now() {
            401.0 => state.value = model.hidden.load(Relaxed),
            402.0 => model.hidden.store(1, Relaxed),
            _ => {}
        }
        Ok(())
    });
    let message = caught(
        Simulation::new(keeps).end(410.0).verify(),
        410.0,
        Cause::SharedState,
    );
    assert!(
        message.starts_with("object 1's state") && message.contains("`state.value`"),
        "{message}"
    );
}

#[test]
fn the_order_of_a_hash_set_in_the_model() {
    let verify = |fault| {
        Simulation::new(planted(fault))
            .end(10.0)
            .verify_with(|| planted(fault))
    };
    let walks = verify(|model, state, _| {
        state.value = in_order(model.links.iter());
        Ok(())
    });
    caught(walks, 3.0, Cause::HashOrder);
    verify(|model, state, _| {
        state.value = model.links.iter().sum();
        Ok(())
    })
    .unwrap();
}

#[test]
fn a_shared_cell() {
    let result = verify(|_, state, _| {
        state.value = state.shared.fetch_add(1, Relaxed) % 3;
        Ok(())
    });
    caught(result, 3.0, Cause::SharedState);
}

#[test]
fn the_wall_clock() {
    let result = verify(|_, state, _| {
        state.value = SystemTime::now()
            .duration_since(UNIX_EPOCH)?
            .as_micros()
            .try_into()?;
        Ok(())
    });
    caught(result, 3.0, Cause::WallClock);
}

#[test]
fn a_clock_of_whole_seconds() {
    let result = verify(|_, state, cx| {
        if cx.now() == 3.0 {
            state.value = SystemTime::now().duration_since(UNIX_EPOCH)?.as_secs();
        }
        Ok(())
    });
    caught(result, 3.0, Cause::WallClock);
}

fn in_order<'a>(keys: impl Iterator<Item = &'a u64>) -> u64 {
    keys.fold(0, |sum, key| (sum * 53 + key) % 1_000_000_007)
}

#[test]
fn the_order_of_a_new_hash_set() {
    let result = verify(|_, state, _| {
        state.value = in_order((0..50).collect::<HashSet<_>>().iter());
        Ok(())
    });
    caught(result, 3.0, Cause::HashOrder);
}

#[test]
fn the_order_of_a_hash_map_in_the_state() {
    let result = verify(|_, state, _| {
        state.value = in_order(state.map.keys());
        Ok(())
    });
    caught(result, 3.0, Cause::HashOrder);
}

#[test]
fn a_clone_that_loses_something() {
    let result = verify(|_, state, _| {
        state.forgetful.0 += 1;
        Ok(())
    });
    assert!(caught(result, 4.0, Cause::Clone).contains("state.forgetful"));
}

#[test]
fn a_serialization_that_loses_something() {
    let result = verify(|_, state, _| {
        state.skipped += 1;
        state.value = state.skipped;
        Ok(())
    });
    caught(result, 4.0, Cause::Serialization);
}

#[test]
fn a_failure_that_repeats_is_the_model_s_own() {
    let error = verify(|_, _, _| panic!("planted")).unwrap_err().to_string();
    assert!(
        error.starts_with("object 1 failed at time 3, on an event from object 1"),
        "{error}"
    );
}
