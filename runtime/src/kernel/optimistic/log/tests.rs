use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::*;
use crate::event::message::Body;
use crate::{Context, Result};

struct Holder<S, E = String>(PhantomData<fn(S, E)>);

impl<S, E> Model for Holder<S, E>
where
    S: Clone + Default + Send + Serialize + DeserializeOwned + 'static,
    E: Clone + Send + Serialize + DeserializeOwned + 'static,
{
    type State = S;
    type Event = E;

    fn objects(&self) -> u32 {
        1
    }
    fn init(&self, _: &mut Context<Self>) -> Result<S> {
        Ok(S::default())
    }
    fn handle(&self, _: &mut S, _: &E, _: &mut Context<Self>) -> Result<()> {
        Ok(())
    }
}

fn run<M: Model<Event = String>>(
    log: &mut Log<M>,
    previous: EntryNumber,
    save: SaveNumber,
) -> EntryNumber {
    let key = Key::at(Time::new(log.end() as f64));
    let message = Message::new(key, 0, Body::Event("content".to_owned()));
    log.push(message, previous, save)
}

fn save(log: &mut Log<Holder<String>>, previous: SaveNumber, reach: u64) -> SaveNumber {
    let position = log.end();
    log.save(PeriodicSave {
        saved: Saved {
            state: String::new(),
            meta: ObjectMeta::new(1, 0),
        },
        position,
        previous,
        expiry: position + reach,
    })
}

fn has_event<M: Model>(log: &Log<M>, position: EntryNumber) -> bool {
    log.get(position)
        .is_some_and(|entry| entry.message.is_event())
}

#[test]
fn the_copy_for_an_undone_event_leaves_with_its_entry() {
    let mut log = Log::<Holder<u64>>::new();
    let copy = log.copy(&7, &ObjectMeta::new(1, 0));
    let position = run(&mut log, 0, copy);
    log.commit(Key::FIRST);
    assert_eq!(log.copied(copy).unwrap().state, 7);
    log.get_mut(position).unwrap().is_undone = true;
    log.mark_unsorted();
    assert_eq!(log.commit(Key::FIRST).events, 0);
    assert!(log.copied(copy).is_none());
}

#[test]
fn a_late_entry_does_not_commit_those_before_it() {
    let mut log = Log::<Holder<u64, ()>>::new();
    let run = |log: &mut Log<_>, time| {
        let message = Message::new(Key::at(Time::new(time)), 0, Body::Event(()));
        log.push(message, 0, 0)
    };
    for time in 0..1000 {
        run(&mut log, time.into());
    }
    let committed = log.commit(Key::at(Time::new(900.0)));
    assert_eq!((committed.events, committed.latest.get()), (900, 899.0));
    log.mark_unsorted();
    run(&mut log, 905.5);
    assert_eq!(log.commit(Key::at(Time::new(910.0))).events, 10);
    let committed = log.commit(Key::NEVER);
    assert_eq!((committed.events, committed.latest.get()), (91, 999.0));
}

#[test]
fn the_tail_keeps_an_interval_until_the_next_commits_or_it_expires() {
    let mut log = Log::new();
    let idle = save(&mut log, 0, 6);
    let idle_entry = run(&mut log, 0, idle);
    let old = save(&mut log, 0, 100);
    let first = run(&mut log, 0, old);
    let second = run(&mut log, first, 0);
    let new = save(&mut log, old, 100);
    let third = run(&mut log, second, new);

    assert_eq!(log.commit(Key::at(Time::new(third as f64))).events, 3);
    assert!(log.periodic_save(old).is_some() && has_event(&log, first) && has_event(&log, second));
    log.commit(Key::NEVER);
    assert!(
        log.periodic_save(old).is_none() && !has_event(&log, first) && !has_event(&log, second)
    );
    assert!(log.periodic_save(idle).is_some() && has_event(&log, idle_entry));

    let fourth = run(&mut log, third, 0);
    run(&mut log, fourth, 0);
    log.commit(Key::NEVER);
    assert!(log.periodic_save(idle).is_none() && log.get(third - 1).is_none());
    assert!(log.periodic_save(new).is_some() && has_event(&log, third));
    log.free_prefix();
    assert!(log.periodic_save(new).is_none() && log.get(fourth).is_none());
}
