//! How a worker goes from one event to the next in the optimistic mode.

use std::time::Duration;

use super::{Worker, parts};
use crate::event::order::Key;
use crate::kernel::optimistic::{Parts, RunningEvent, SLOW_SAVE};
use crate::lp::lending::Loan;
use crate::lp::shard::Object;
use crate::model::Model;
use crate::model::context::{Context, Exit};
use crate::os::memory::Pressure;
use crate::outcome::mode::Mode;
use crate::transport::KernelCost;

impl<M: Model> Worker<M> {
    /// Completes the event whose object is `done`, if there is one, and gives the next, entered in `cx`.
    #[inline(always)]
    pub(in crate::kernel) fn step_logged(
        &mut self,
        done: Option<Loan<Object<M::State>>>,
        cx: &mut Context<M>,
    ) -> Option<RunningEvent<M>> {
        if let Some(object) = done {
            let was_stopped = matches!(cx.exit, Exit::Doomed);
            self.preemption.count_checks(cx.grace);
            self.history.complete(object, parts!(self, cx));
            if self.is_unusual(cx) || !self.inbox.is_empty() || self.outbox.is_urgent() {
                self.after_unusual_event(was_stopped, cx);
            }
        }
        while !self.throttle.burst.is_over() {
            let message = self.shard.pending.pop_before(self.throttle.limit())?;
            if !message.is_event() {
                let saves = self.metrics.saving_time();
                self.history.skip(message.rebuilt(), &mut parts!(self, cx));
                if M::SHARES_STATE {
                    self.deliver(cx);
                    // It may have been a write, which takes an entry and a save.
                    if self.history.len() >= self.throttle.width()
                        || self.metrics.saving_time() > saves + SLOW_SAVE
                    {
                        self.throttle.burst.cut_short();
                    }
                }
                continue;
            }
            let message = match M::SHARES_STATE {
                true => {
                    let Some(message) = self.history.accesses.admit(message) else {
                        self.set_limit();
                        continue;
                    };
                    message
                }
                false => message,
            };
            let (event_id, slot) = (message.event_id(), self.shard.share.slot_of(message.target));
            if self.history.is_expensive(slot) && event_id.key.rebuilt() > self.rounds.gvt() {
                self.throttle.defer(event_id.key);
                self.shard.pending.insert(message.rebuilt());
                break;
            }
            self.throttle.burst.count();
            cx.grace = self.preemption.grace();
            let (running, is_slow) = self
                .history
                .begin(message.rebuilt(), slot, parts!(self, cx));
            if is_slow {
                self.throttle.burst.cut_short();
            }
            self.sample(event_id);
            return Some(running);
        }
        None
    }

    pub(super) fn end_logged_burst(&mut self, events: u32, time: Duration) {
        self.throttle
            .executed(events, time, self.metrics.take_waste());
        self.preemption.executed(events, time);
        if self.margin().is_some() {
            let entries = self.history.logged() - self.logged_before_burst;
            self.outbox.transport.charge(KernelCost::Log { entries });
        }
        self.logged_before_burst = self.history.logged();
        let late = self.outbox.batches_before(self.shard.earliest().key.time);
        self.throttle.count_late(time, late);
    }

    pub(super) fn margin(&self) -> Option<u8> {
        self.history.selection.margin()
    }

    pub(super) fn lead_limit(&self) -> Key {
        (self.throttle).lead_limit(self.rounds.gvt(), self.history.uncommitted())
    }

    /// Whether the next event waits only because it is too far ahead.
    pub(super) fn is_held_back(&mut self) -> bool {
        self.mode() == Mode::Optimistic
            && (self.lead_limit()..self.throttle.horizon()).contains(&self.shard.earliest().key)
    }

    /// Over the budget, or with a log that has outgrown the window, gives up all speculation, with no pause. That is safe only before this round's
    /// report, which would otherwise let GVT pass what is undone.
    pub(super) fn relieve_memory(&mut self, now: Duration, cx: &mut Context<M>) {
        let gvt = self.rounds.gvt();
        let may_undo =
            self.mode().is_logged() && self.rounds.is_report_awaited() && !self.throttle.is_held();
        let (log, next) = (self.history.uncommitted(), self.shard.earliest().key);
        if may_undo && self.throttle.takes_relief(gvt, log, next) {
            self.undo_from(gvt, cx);
            crate::os::sys::trim_heap();
            self.throttle.set_pressure(self.shard.memory.read(), 0, now);
        }
    }

    /// Undoes every event from the `cut` on, which is GVT.
    pub(super) fn undo_from(&mut self, cut: Key, cx: &mut Context<M>) {
        let gvt = self.rounds.gvt();
        self.history.roll_back_all(cut, gvt, &mut parts!(self, cx));
        self.release_held(Key::NEVER);
        // What this undoes says nothing of the window.
        self.metrics.take_waste();
        self.throttle.count_anew();
        self.history.commit(gvt, &mut self.shard, &mut self.metrics);
        if self.shard.memory.read() > Pressure::Low {
            self.history.free_saves();
        }
    }
}
