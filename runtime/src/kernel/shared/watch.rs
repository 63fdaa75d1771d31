//! How a thread of a shared set watches its event.

use std::time::Duration;

use super::Member;
use crate::event::message::EventId;
use crate::kernel::preemption::{Observations, Preemption, Watcher};
use crate::model::Model;
use crate::transport::scheduler::Step;

/// A check has better things to do than to queue for the lock, and the supervisor must never.
const TRIES: u32 = 64;

impl<M: Model> Watcher<M::State> for Member<M> {
    fn preemption(&mut self) -> &mut Preemption {
        &mut self.preemption
    }

    fn now(&self) -> Duration {
        self.scheduler.now()
    }

    fn running(&self) -> Option<EventId> {
        Some(self.running?.0)
    }

    /// Other threads recall an event themselves. Only for a message from another node is the card asked.
    fn is_known_doomed(&mut self, running: EventId) -> bool {
        self.scheduler.catch_up(Step::Check);
        let signals = self.set.signals.of(self.thread);
        if signals.has_card.get()
            && let Some(mut set) = self.set.try_lock(&*self.scheduler, 1)
            && let Some(worker) = set.worker()
            && signals.has_card.get()
            && worker.takes_flag(running)
        {
            worker.poll_in_event(EventId::NEVER);
            set.call_another();
        }
        signals.is_recalled.get()
    }

    /// All threads may be in events that last.
    fn observe(&mut self, running: EventId, now: Duration) -> Observations {
        let (mut blocks_earlier_event, mut is_speculative) = (false, false);
        if let Some(mut set) = self.set.try_lock(&*self.scheduler, TRIES)
            && let Some(worker) = set.worker()
        {
            worker.poll_in_event(EventId::NEVER);
            blocks_earlier_event = !worker.must_close() && worker.next_free() < running.key;
            is_speculative = running.key > worker.gvt();
            set.call_another();
        }
        let signals = &self.set.signals;
        let is_recalled = signals.of(self.thread).is_recalled.get();
        Observations {
            is_out_of_order: false,
            pressure: self.memory.poll(now),
            is_doomed: is_recalled,
            blocks_earlier_event: blocks_earlier_event || is_recalled && signals.is_open(),
            is_speculative: is_speculative || is_recalled,
        }
    }

    fn copy_of(&mut self, object: u32) -> Option<M::State> {
        let mut set = self.set.lock(&*self.scheduler)?;
        set.worker()?.lend_to(self.thread, object)
    }
}
