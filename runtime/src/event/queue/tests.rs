use std::collections::BTreeSet;

use super::*;
use crate::Rng;
use crate::event::message::Body;
use crate::event::order::Time;

fn message(time: f64, index: u32, serial: u32, body: Body<u32>) -> Message<u32> {
    Message {
        key: Key::NEVER.cause(Time::new(time), 0, 0, index).unwrap(),
        target: 0,
        serial,
        body,
    }
}

#[test]
fn pops_in_order_under_every_distribution() {
    let delays: [fn(&mut Rng, u32) -> f64; 8] = [
        |rng, _| rng.exponential(1.0),
        |_, _| 1.0,
        |rng, _| f64::from(rng.below(3)),
        |rng, _| rng.uniform().powi(-20).min(1e300),
        |rng, step| rng.exponential(if step / 5000 % 2 == 0 { 1e-6 } else { 1e6 }),
        |rng, _| rng.uniform() * 1e-310,
        |rng, _| rng.uniform() * if rng.below(2) == 0 { 1e-9 } else { 1e9 },
        |rng, _| rng.uniform() - 0.3, // stragglers
    ];
    for (seed, delay) in (0..).zip(delays) {
        let mut rng = Rng::new(seed, 0);
        let (mut ours, mut sorted, mut now) = (PendingSet::new(), BTreeSet::new(), 0.0);
        for step in 0..60_000 {
            // The set grows, holds, shrinks to nothing and grows again.
            if rng.below(10) < [9, 5, 5, 1, 2, 7][step as usize / 10_000] {
                let new = message(
                    (now + delay(&mut rng, step)).max(0.0),
                    step,
                    0,
                    Body::Event(step),
                );
                sorted.insert(new.key);
                ours.push(new);
            } else {
                let popped = ours.pop_before(&Key::NEVER);
                assert_eq!(
                    popped.as_ref().map(|m| m.key),
                    sorted.pop_first(),
                    "case {seed}"
                );
                if let Some(Message { key, body, .. }) = popped {
                    assert!(matches!(body, Body::Event(index) if index == key.index));
                    now = key.time.get();
                }
            }
        }
    }
}

#[test]
fn an_anti_message_takes_its_own_message_and_spares_the_one_sent_again() {
    let mut pending = PendingSet::new();
    pending.push(message(1.0, 0, 7, Body::Event(70)));
    pending.push(message(1.0, 0, 8, Body::Event(80)));
    pending.push(message(1.0, 0, 7, Body::Anti));
    pending.purge();
    assert!(matches!(
        pending.pop_before(&Key::NEVER).unwrap().body,
        Body::Event(80)
    ));
    assert!(pending.peek().is_none());
}

#[test]
fn retracted_events_far_ahead_are_purged() {
    let mut pending = PendingSet::new();
    pending.push(message(1.0, 0, 0, Body::Event(0)));
    for index in 0..20_000 {
        pending.push(message(1e9, index, 0, Body::Event(index)));
        pending.push(message(1e9, index, 0, Body::Retraction));
    }
    assert!(pending.needs_purge());
    pending.purge();
    assert_eq!(pending.len, 1);
}

#[test]
fn a_crowd_at_the_first_time_leaves_the_rest_within_the_wheel() {
    let mut pending = PendingSet::new();
    let times = std::iter::repeat_n(0.0, 200).chain([1e-6]);
    for time in times.chain((1..300).map(f64::from)) {
        pending.push(Message::new(Key::at(Time::new(time)), 0, Body::Event(())));
    }
    pending.review();
    assert!(pending.far.is_empty() && pending.near.len() < 250);
}

/// Whole-number delays, 0 among them, and now and then a message from the past, as after a rollback.
#[test]
fn generations_pop_in_order() {
    for (seed, senders, stragglers) in [(0, 3, 0), (1, 5000, 0), (2, 300, 1), (3, u32::MAX, 20)] {
        let mut rng = Rng::new(seed, 0);
        let (mut ours, mut sorted) = (PendingSet::new(), BTreeSet::new());
        let (mut now, mut earlier, mut gathered) = (Key::at(Time::ZERO), Key::at(Time::ZERO), 0);
        for step in 0..40_000 {
            let cause = if rng.below(1000) < stragglers {
                earlier
            } else {
                now
            };
            let time = Time::new(cause.time.get() + f64::from(rng.below(3)));
            let key = cause.cause(time, 0, rng.below(senders), step).unwrap();
            sorted.insert(key);
            ours.push(Message::new(key, 0, Body::Event(())));
            gathered = gathered.max(ours.gathered.len());
            if step >= 1000 {
                now = ours.pop_before(&Key::NEVER).unwrap().key;
                assert_eq!(Some(now), sorted.pop_first(), "case {seed}");
                earlier = if step % 500 == 0 { now } else { earlier };
            }
        }
        assert!(gathered > 100, "case {seed}");
    }
}

/// Timers that are near and far, most of them retracted, and some twice.
#[test]
fn final_retractions_take_only_their_events_and_do_not_pile_up() {
    for (seed, held, timeout) in [(0, 3, 100.0), (1, 40, 3.0), (2, 2000, 0.5), (3, 500, 1e5)] {
        let mut rng = Rng::new(seed, 0);
        let (mut ours, mut sorted, mut timers) = (PendingSet::new(), BTreeSet::new(), Vec::new());
        let mut now = 0.0;
        for step in 0..20_000 {
            for (index, delay) in [(2 * step, rng.exponential(1.0)), (2 * step + 1, timeout)] {
                let new = message(now + delay, index, 0, Body::Event(index));
                sorted.insert(new.key);
                timers.extend(std::iter::repeat_n(
                    new.key,
                    index as usize % 2 + usize::from(index % 50 == 1),
                ));
                ours.push_final(new);
            }
            while timers.len() > held {
                let key = timers.swap_remove(rng.below(held as u32) as usize);
                if key.time.get() > now {
                    sorted.remove(&key);
                    ours.push_final(Message::new(key, 0, Body::Retraction));
                }
            }
            while sorted.len() > 2 * held {
                let first = ours.pop().unwrap();
                if first.is_event() {
                    now = first.key.time.get();
                    assert_eq!(Some(first.key), sorted.pop_first(), "case {seed}");
                } else {
                    ours.discard(first);
                }
            }
            assert!(ours.count() < 7 * held + 500, "case {seed}");
        }
    }
}

#[test]
fn a_far_set_gives_what_is_due_and_forgets_retracted_timers() {
    let (mut far, mut due) = (FarSet::default(), Vec::new());
    for index in 0..1000 {
        far.push(message(f64::from(index), index, 0, Body::Event(index)));
    }
    far.take_before(&Key::at(Time::new(10.0)), &mut due);
    assert_eq!((due.len(), far.earliest().time.get()), (10, 10.0));
    // The event of the first has gone already.
    for index in 9..990 {
        far.push(message(f64::from(index), index, 0, Body::Retraction));
    }
    far.purge();
    let left: BTreeSet<_> = far.messages().map(|message| message.key.index).collect();
    assert_eq!(left, (990..1000).chain([9]).collect());
}

#[test]
fn a_window_pops_group_by_group_with_what_each_sends_itself() {
    for (seed, groups) in [(0, 1), (1, 7), (2, 5000)] {
        let (mut rng, mut due) = (Rng::new(seed, 0), ByGroup::default());
        let (mut sorted, mut count) = (BTreeSet::new(), 0);
        let mut make = |rng: &mut Rng, group, after: f64| {
            count += 1;
            let time = after + f64::from(rng.below(200)) / 200.0 * (2.0 - after);
            message(time, count, group, Body::Event(0))
        };
        let first = due.refill();
        for _ in 0..3000 {
            let group = rng.below(groups);
            first.push(make(&mut rng, group, 1.0));
        }
        sorted.extend(first.iter().map(|new| (new.serial, new.key)));
        let [first, last] = [1.0, 2.0].map(Time::new);
        due.sort(
            Extent {
                objects: groups,
                first,
                last,
            },
            |message| message.serial..message.serial + 1,
        );
        let (mut running, mut left) = (0, 30_000);
        while let Some(next) = due.pop(|other| other.serial == running) {
            let key = next.key;
            running = next.serial;
            assert_eq!(Some((running, key)), sorted.pop_first(), "case {seed}");
            for _ in 0..rng.below(3).min(left) {
                let mut new = make(&mut rng, running, key.time.get());
                sorted.insert((running, new.key));
                due.insert(&mut new, running, |other| other.serial == running);
                left -= 1;
            }
        }
        assert!(sorted.is_empty());
    }
}

#[test]
fn far_timers_do_not_set_the_scale() {
    let (mut pending, rng) = (PendingSet::new(), &mut Rng::new(1, 0));
    let now = Key::at(Time::new(5000.0));
    for index in 0..10_000 {
        let delay = if index % 10 == 0 { 1.0 } else { 5000.0 } * (1.0 + rng.uniform());
        let key = now.cause(Time::new(5000.0 + delay), 0, 0, index).unwrap();
        pending.push(Message::new(key, 0, Body::Event(())));
    }
    pending.review();
    assert!(pending.near.len() < 100, "{}", pending.near.len());
}
