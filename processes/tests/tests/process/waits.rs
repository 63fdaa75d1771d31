//! Holds, calls, races, interrupts, signals, messages and journeys.

use std::collections::BTreeMap;

use peekwarp::Result;
use peekwarp::toolkit::{Resource, Store};
use peekwarp_process::{
    Env, ProcessId, ResourceId, Signal, SignalId, StoreId, Wait, Winner, hold, move_to, process,
    race,
};

use crate::lab::{Lab, Note, after, notes, simulation};

#[process]
async fn nap(env: &mut Env<Lab>, name: char, length: f64) -> Result<()> {
    let woken = hold(length).interruptible().await;
    env.note((name, woken));
    Ok(())
}

#[test]
fn a_child_starts_when_its_parent_waits_and_can_be_joined_at_any_time() {
    #[process]
    async fn parent(env: &mut Env<Lab>) {
        let (slow, quick) = (env.spawn(nap('s', 5.0)), env.spawn(nap('q', 0.0)));
        env.note("spawned");
        let early = slow.join().within(2.0).await;
        env.note(early);
        slow.join().await;
        // It has the slot that one of those had.
        env.spawn(nap('t', 3.0));
        env.spawn(nap('u', 3.0));
        quick.join().await;
        env.note("joined");
    }
    assert_eq!(
        notes(|env| Ok(_ = env.spawn(parent()))),
        [
            "0: spawned",
            "0: ('q', Ok(()))",
            "2: None",
            "5: ('s', Ok(()))",
            "5: joined",
            "8: ('t', Ok(()))",
            "8: ('u', Ok(()))"
        ]
    );
}

#[test]
fn an_interrupt_reaches_the_innermost_wait_that_takes_it_and_never_a_later_process() {
    #[process]
    async fn victim(env: &mut Env<Lab>) {
        let outer = nap('i', 10.0).interruptible().await;
        env.note(outer.is_ok());
        let outer = after(10.0, nap('n', 1.0)).interruptible().await;
        env.note(outer.is_ok());
    }
    #[process]
    async fn bully(env: &mut Env<Lab>, target: ProcessId) -> Result<()> {
        for round in 0..3 {
            hold(1.0).await;
            if round == 2 {
                env.spawn(nap('h', 1.0));
            }
            env.interrupt(target)?;
        }
        Ok(())
    }
    let init = |env: &mut Env<Lab, ()>| {
        let target = env.spawn(victim());
        Ok(_ = env.spawn(bully(target)))
    };
    assert_eq!(
        notes(init),
        [
            "1: ('i', Err(Requested))",
            "1: true",
            "2: false",
            "4: ('h', Ok(()))"
        ]
    );
    let outcome = simulation(Lab::new(1, move |env, _| init(env)))
        .run()
        .unwrap();
    assert_eq!(
        outcome.stats().committed,
        4,
        "a cancelled hold leaves no event"
    );
}

#[test]
fn a_race_has_one_winner_and_cancels_the_rest() {
    #[process]
    async fn racer(env: &mut Env<Lab>, bell: SignalId, shelf: StoreId<char>) {
        for _ in 0..4 {
            match race((bell.wait(), env.receive(), shelf.get(), hold(10.0))).await {
                Winner::First(()) => env.note("bell"),
                Winner::Second(message) => env.note(message),
                Winner::Third(item) => env.note(item),
                Winner::Fourth(()) => env.note("late"),
            }
        }
        env.note((env[bell].waiting(), env[shelf].has_waiting()));
        match race((hold(1.0), hold(1.0))).await {
            Winner::First(()) => env.note("first"),
            Winner::Second(()) => env.note("second"),
        }
    }
    #[process]
    async fn host(env: &mut Env<Lab>) -> Result<()> {
        let (bell, shelf) = (
            env.add("bell", Signal::new()),
            env.add("shelf", Store::new()),
        );
        let guest = env.spawn(racer(bell, shelf));
        hold(1.0).await;
        // Both at once: the item must still be there for the next round.
        env.notify(bell)?;
        shelf.put('x').await;
        env.tell(guest, 2.0, 7).map(drop)
    }
    assert_eq!(
        notes(|env| Ok(_ = env.spawn(host()))),
        [
            "1: bell",
            "1: 'x'",
            "3: 7",
            "13: late",
            "13: (0, false)",
            "14: first"
        ]
    );
}

#[test]
fn a_signal_wakes_those_that_wait_and_messages_wait_to_be_read() {
    #[process]
    async fn listener(env: &mut Env<Lab>, bell: SignalId, late: f64) {
        hold(late).await;
        bell.wait().await;
        let message = env.receive().await * 10 + env.receive().await;
        env.note(message);
    }
    #[process]
    async fn ringer(env: &mut Env<Lab>) -> Result<()> {
        let bell = env.add("bell", Signal::new());
        for (late, first) in [(0.0, 1), (1.0, 3), (3.0, 5)] {
            let listener = env.spawn(listener(bell, late));
            env.tell(listener, 0.0, first)?;
            env.tell(listener, 0.5, first + 1)?;
        }
        for _ in 0..2 {
            hold(2.0).await;
            env.notify(bell)?;
        }
        Ok(())
    }
    assert_eq!(
        notes(|env| Ok(_ = env.spawn(ringer()))),
        ["2: 12", "2: 34", "4: 56"]
    );
}

#[test]
fn a_process_can_call_itself_and_take_patterns() {
    #[process]
    async fn fibonacci(_: &mut Env<Lab>, number: u32) -> Result<u32> {
        const SMALL: u32 = 2;
        hold(1.0).await;
        Ok(match number {
            ..SMALL => number,
            _ => fibonacci(number - 1).await? + fibonacci(number - 2).await?,
        })
    }
    #[process]
    async fn table(env: &mut Env<Lab>, (low, high): (u32, u32), mut last: u32) -> Result<()> {
        // JSON has no such keys.
        for ((number, _), ()) in BTreeMap::from([((high, 0), ()), ((low, 0), ())]) {
            last = fibonacci(number).await?;
            env.note(last);
        }
        Ok(())
    }
    assert_eq!(
        notes(|env| Ok(_ = env.spawn(table((3, 6), 0)))),
        ["5: 2", "30: 8"]
    );
}

#[test]
fn a_journey_takes_locals_and_unread_messages_and_leaves_the_rest() {
    #[process]
    async fn traveller(env: &mut Env<Lab>, desk: ResourceId) -> Result<()> {
        let mut route = vec![env.cx.id()];
        desk.acquire().await;
        env.tell(env.process(), 0.0, 41)?;
        env.tell(env.process(), 1.5, 0)?;
        hold(1.0).await;
        for next in [2, 1] {
            move_to(next, 2.0).await;
            route.push(env.cx.id());
        }
        let messages = (env.receive().await, env.receive().within(1.0).await);
        env.note((route, messages));
        env.send(0, 1.0, 99)?;
        env.spawn_in(2, 0.5, nap('s', 1.0)).map(drop)
    }
    #[process]
    async fn stayer(env: &mut Env<Lab>, other: ProcessId, desk: ResourceId, inbox: StoreId<u64>) {
        other.join().await;
        desk.acquire().await;
        env.note("alone");
        let card = inbox.get().await;
        env.note(card);
    }
    let lab = Lab::new(3, |env, bench| {
        let (desk, inbox) = (
            env.add("desk", Resource::new(1)),
            env.add("inbox", Store::new()),
        );
        bench.inbox = Some(inbox);
        if env.cx.id() == 0 {
            let other = env.spawn(traveller(desk));
            env.spawn(stayer(other, desk, inbox));
        }
        Ok(())
    });
    let outcome = simulation(lab).run().unwrap();
    let notes: Vec<_> = outcome
        .states()
        .iter()
        .map(|object| object.state.notes.join(", "))
        .collect();
    assert_eq!(
        notes,
        [
            "1: alone, 7: 99",
            "6: ([0, 2, 1], (41, None))",
            "7.5: ('s', Ok(()))"
        ]
    );
    assert!(
        outcome
            .states()
            .iter()
            .all(|object| object.processes() == 0)
    );
}

#[test]
fn counts_and_tallies_are_results_and_statistics_after_the_warm_up() {
    #[process]
    async fn clock(env: &mut Env<Lab>) {
        for _ in 0..4 + env.cx.id() {
            hold(1.0).await;
            env.count("ticks");
            env.tally("time", env.now());
        }
    }
    let lab = Lab::new(2, |env, _| Ok(_ = env.spawn(clock())));
    let outcome = simulation(lab).warm_up(2.5).run().unwrap();
    assert_eq!(outcome.results().to_string(), r#"{"ticks":5,"time":3.8}"#);
    assert_eq!(outcome.statistics()["time"].max(), 5.0);
}

#[test]
fn a_mutable_env_is_read_in_the_order_of_the_source() {
    #[process]
    #[allow(unused_mut)]
    async fn reader(mut env: &mut Env<Lab>) {
        let (before, ()) = (env.state.notes.len(), hold(2.0).await);
        env.note(before);
    }
    #[process]
    async fn writer(env: &mut Env<Lab>) {
        hold(1.0).await;
        env.note('w');
    }
    let noted = notes(|env| {
        env.spawn(reader());
        Ok(_ = env.spawn(writer()))
    });
    assert_eq!(noted, ["1: 'w'", "2: 0"]);
}

#[test]
fn a_local_with_a_capital_can_be_bound_again() {
    #[process]
    #[allow(non_snake_case)]
    async fn counter(env: &mut Env<Lab>, N: u32) {
        let N = N + 1;
        hold(1.0).await;
        env.note(N);
    }
    assert_eq!(notes(|env| Ok(_ = env.spawn(counter(7)))), ["1: 8"]);
}
