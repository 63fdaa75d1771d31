//! The bookkeeping behind a report. A worker has an accountant only if one was asked for, and calls
//! it only between bursts, at timed saves and in rollbacks: never once an event.

use std::time::Duration;

use super::Worker;
use crate::account::{Account, LENGTH_CLASSES, WorkerTime};
use crate::api::context::Context;
use crate::api::model::Model;
use crate::memory::Pressure;
use crate::message::Mark;
use crate::order::Key;

#[derive(Debug, Default)]
pub struct Accountant {
    account: Account,
    time: WorkerTime,
    /// Up to when the time is booked.
    booked: Duration,
    /// What saves and rollbacks have taken since then.
    nested: Duration,
}

/// What a worker has done since it last read the clock.
#[derive(Clone, Copy, Debug)]
pub enum Activity {
    Running { events: u32 },
    Communicating,
    Idle,
}

impl Accountant {
    pub fn saved(&mut self, time: Duration) {
        self.time.saving += time;
        self.nested += time;
    }

    pub fn rolled_back(&mut self, undone: usize, time: Duration) {
        self.time.rolling_back += time;
        self.nested += time;
        self.time.undone += undone as u64;
        self.account.lengths[(undone.ilog2() as usize).min(LENGTH_CLASSES - 1)] += 1;
    }
}

impl<M: Model> Worker<M> {
    #[inline]
    pub(super) fn book(&mut self, activity: Activity, now: Duration) {
        if self.accountant.is_some() {
            self.book_fully(activity, now);
        }
    }

    #[cold]
    fn book_fully(&mut self, activity: Activity, now: Duration) {
        let is_full = self.room() == 0;
        let Some(books) = &mut self.accountant else {
            return;
        };
        let since = std::mem::replace(&mut books.booked, now) + std::mem::take(&mut books.nested);
        // Making the objects is no part of the run's seconds.
        if self.horizon <= Key::START {
            return;
        }
        let is_held = self.window.pressure() == Pressure::Over
            || is_full && self.shard.earliest().key < self.horizon;
        let total = match activity {
            Activity::Running { events } => {
                books.time.executed += u64::from(events);
                &mut books.time.running
            }
            Activity::Communicating => &mut books.time.communicating,
            Activity::Idle if is_held => &mut books.time.held_back,
            Activity::Idle => &mut books.time.starved,
        };
        *total += now.saturating_sub(since);
    }

    /// Rolls back for a message that came late, and blames its sender.
    pub(super) fn roll_back_for(&mut self, straggler: Mark, cx: &mut Context<M>) {
        let before = self.shard.stats.rollbacks;
        self.roll_back(straggler, cx);
        let has_undone = self.shard.stats.rollbacks > before;
        if let Some(books) = self.accountant.as_mut().filter(|_| has_undone) {
            books.account.culprits.blame(straggler.key.sender, 1);
        }
    }

    /// The account, once: when no event will run any more.
    pub(super) fn close_account(&mut self) -> Option<Box<Account>> {
        let mut books = self.accountant.take_if(|_| self.gvt == Key::NEVER)?;
        books.account.workers.push(WorkerTime {
            worker: self.shard.share.worker,
            preempted: self.shard.stats.preempted,
            ..books.time
        });
        Some(Box::new(books.account))
    }
}
