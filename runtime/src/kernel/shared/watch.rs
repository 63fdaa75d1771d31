//! What a thread of a shared set does while its handler runs.

use super::Member;
use crate::event::message::EventId;
use crate::kernel::preemption::{EventStatus, Observations};
use crate::model::Model;
use crate::model::context::Answer;
use crate::transport::scheduler::Step;

/// A check has better things to do than to queue for the lock, and the supervisor must never.
const TRIES: u32 = 64;

impl<M: Model> Member<M> {
    /// Answers the running handler's `check`.
    pub fn check(&mut self) -> Answer {
        let (event_id, status) = self.watch().expect("an event is running");
        self.preemption.count_ask();
        if status != EventStatus::Open {
            return Answer::Doomed;
        }
        self.scheduler.catch_up(Step::Check);
        if self.preemption.is_allowed() && self.is_doomed(event_id) {
            self.preemption.set_status(EventStatus::Doomed);
        } else if self.preemption.is_poll_due(|| self.scheduler.now()) {
            self.poll_in_event(event_id);
        }
        self.preemption.answer()
    }

    /// The timer's check, made in the handler's place. True if the event must be stopped by force.
    pub fn is_overdue(&mut self, outgrows: bool) -> bool {
        let Some((event_id, status)) = self
            .watch()
            .filter(|(_, status)| *status != EventStatus::Abandoned)
        else {
            return false;
        };
        if outgrows {
            self.preemption.note_growth();
        }
        self.poll_in_event(event_id);
        self.preemption.must_force(status)
    }

    /// Whether the running event has lasted far longer than any before it.
    pub fn is_stuck(&self) -> bool {
        self.preemption.is_stuck(self.scheduler.now())
    }

    /// Gives up the running event, whose handler will never be heard again.
    pub fn abandon(&mut self) {
        self.preemption.set_status(EventStatus::Abandoned);
    }

    /// Gives the running handler a copy of an object's state, or stops its event until there is one.
    pub fn lend(&mut self, object: u32) -> Option<M::State> {
        let copy = self
            .set
            .lock(&*self.scheduler)
            .and_then(|mut set| set.worker()?.lend_to(self.thread, object));
        if copy.is_none()
            && self
                .watch()
                .is_some_and(|(_, status)| status == EventStatus::Open)
        {
            self.preemption.set_status(EventStatus::Waiting);
        }
        copy
    }

    /// The running event and its status. It is watched from the first time that anybody asks.
    fn watch(&mut self) -> Option<(EventId, EventStatus)> {
        if self.preemption.watched().is_none() {
            self.preemption.watch(self.running?.0);
        }
        self.preemption.watched()
    }

    /// Other threads recall an event themselves. Only for a message from another node is the card asked.
    fn is_doomed(&self, running: EventId) -> bool {
        let signals = self.set.signals.of(self.thread);
        if signals.has_card.get()
            && let Some(mut set) = self.set.try_lock(&*self.scheduler, 1)
            && let Some(worker) = set.worker()
            && signals.has_card.get()
            && worker.is_flagged(running)
        {
            worker.stop_checking();
            worker.poll_beside_events();
            set.call_another();
        }
        signals.is_recalled.get()
    }

    /// Keeps the run going in case all threads are in events that last, and judges this one anew.
    fn poll_in_event(&mut self, running: EventId) {
        let (mut blocks_earlier_event, mut is_speculative) = (false, false);
        if let Some(mut set) = self.set.try_lock(&*self.scheduler, TRIES)
            && let Some(worker) = set.worker()
        {
            worker.poll_beside_events();
            blocks_earlier_event = !worker.must_close() && worker.next_free() < running.key;
            is_speculative = running.key > worker.gvt();
            set.call_another();
        }
        let (now, signals) = (self.scheduler.now(), &self.set.signals);
        self.preemption.polled(now);
        let is_recalled = signals.of(self.thread).is_recalled.get();
        let observations = Observations {
            is_out_of_order: false,
            pressure: self.memory.poll(now),
            is_doomed: is_recalled
                || self.preemption.watched() == Some((running, EventStatus::Waiting)),
            blocks_earlier_event: blocks_earlier_event || is_recalled && signals.is_open(),
            is_speculative: is_speculative || is_recalled,
        };
        self.preemption.judge(&observations, now);
    }
}
