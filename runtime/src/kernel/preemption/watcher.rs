//! What a thread does while its handler runs: finds out whether the event is doomed, and keeps the rest of the run
//! going if it lasts.

use std::time::Duration;

use super::{EventStatus, Observations, Preemption};
use crate::event::message::EventId;
use crate::model::context::Answer;

/// Whatever has given a thread its event: its own worker, or its node's shared set. `S` is a state.
pub trait Watcher<S> {
    fn preemption(&mut self) -> &mut Preemption;

    fn now(&self) -> Duration;

    /// The event that a handler has now.
    fn running(&self) -> Option<EventId>;

    /// A quick look at the card's flag, or at what other threads have signalled.
    fn is_known_doomed(&mut self, running: EventId) -> bool;

    /// Sends, receives and reports on behalf of an event that lasts.
    fn observe(&mut self, running: EventId, now: Duration) -> Observations;

    /// A copy of an object's state for the running event, unless it must first be asked for.
    fn copy_of(&mut self, object: u32) -> Option<S>;

    /// Answers the running handler's `check`.
    fn check(&mut self) -> Answer {
        let (event_id, status) = watch(self).expect("an event is running");
        self.preemption().count_ask();
        if status != EventStatus::Open {
            return Answer::Doomed;
        }
        if self.preemption().is_allowed() && self.is_known_doomed(event_id) {
            self.preemption().set_status(EventStatus::Doomed);
        } else if self.preemption().is_clock_due() {
            let now = self.now();
            if self.preemption().is_poll_due(now) {
                judge(self, event_id, now);
            }
        }
        self.preemption().answer()
    }

    /// The timer's check, made in the handler's place. True if the event must be stopped by force.
    fn is_overdue(&mut self, outgrows: bool) -> bool {
        let watched = watch(self).filter(|(_, status)| *status != EventStatus::Abandoned);
        let Some((event_id, status)) = watched else {
            return false;
        };
        if outgrows {
            self.preemption().note_growth();
        }
        // This lowers the card's flag. The poll finds what has raised it.
        self.is_known_doomed(event_id);
        let now = self.now();
        judge(self, event_id, now);
        self.preemption().must_force(status)
    }

    /// Whether the running event has lasted far longer than any before it.
    fn is_stuck(&mut self) -> bool {
        let now = self.now();
        self.preemption().is_stuck(now)
    }

    /// Gives up the running event, whose handler will never be heard again.
    fn abandon(&mut self) {
        self.preemption().set_status(EventStatus::Abandoned);
    }

    /// Gives the running handler a copy of an object's state, or stops its event until there is one.
    fn lend(&mut self, object: u32) -> Option<S> {
        let copy = self.copy_of(object);
        if copy.is_none() && matches!(watch(self), Some((_, EventStatus::Open))) {
            self.preemption().set_status(EventStatus::Waiting);
        }
        copy
    }
}

/// The running event and its status. It is watched from the first time that anybody asks.
fn watch<S>(watcher: &mut (impl Watcher<S> + ?Sized)) -> Option<(EventId, EventStatus)> {
    if watcher.preemption().watched().is_none() {
        let running = watcher.running()?;
        watcher.preemption().watch(running);
    }
    watcher.preemption().watched()
}

fn judge<S>(watcher: &mut (impl Watcher<S> + ?Sized), running: EventId, now: Duration) {
    watcher.preemption().polled(now);
    let observations = watcher.observe(running, now);
    watcher.preemption().judge(&observations, now);
}
