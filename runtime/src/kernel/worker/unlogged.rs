//! How a worker goes from one event to the next in the sequential and the conservative mode.

use super::Worker;
use crate::error::{Method, RunError};
use crate::event::message::{EventId, Message};
use crate::event::order::Time;
use crate::kernel::preemption::MOST_GRACE;
use crate::lp::shard::Object;
use crate::model::Model;
use crate::model::context::{Context, Exit};
use crate::outcome::mode::Mode;
use crate::transport::KernelCost;

impl<M: Model> Worker<M> {
    /// Completes the event in `cx`, if there is one, and gives the next with its object's slot.
    /// At the end of the burst it takes the `objects` back.
    #[inline(always)]
    pub(in crate::kernel) fn step_unlogged(
        &mut self,
        objects: &mut Vec<Object<M::State>>,
        cx: &mut Context<M>,
    ) -> Option<(usize, EventId, M::Event)> {
        if self.unlogged.end() {
            let (was_stopped, now) = (matches!(cx.exit, Exit::Doomed), cx.key.time);
            self.shard.conclude(Method::Handle, cx);
            if M::SHARES_STATE {
                self.shard.count_accesses(&cx.others.touched);
                self.metrics.sampler.add_accesses(cx.id, &cx.others.touched);
            }
            cx.take_sends(
                #[inline(always)]
                |message| self.send_final(message, now),
            );
            if self.is_unusual(cx) {
                self.after_unusual_event(was_stopped, cx);
            }
        }
        if !self.throttle.burst.is_over()
            && let Some((event_id, event)) = self.shard.next_event(self.throttle.limit())
        {
            self.shard.prefetch(objects);
            self.throttle.burst.count();
            self.unlogged.begin(event_id);
            self.sample(event_id);
            cx.grace = MOST_GRACE;
            return Some((self.shard.share.slot_of(event_id.object), event_id, event));
        }
        *self.shard.objects = std::mem::take(objects);
        None
    }

    /// Sends a message that no anti-message will follow.
    #[inline(always)]
    pub(super) fn send_final(&mut self, message: Message<M::Event>, now: Time) {
        if self.shard.share.owns(message.target) {
            self.shard.pending.push(message);
        } else {
            self.shard.totals.stats.crossed += u64::from(message.is_event());
            self.outbox.send(&self.shard.share.map, message, now);
        }
    }

    /// Its events are committed already.
    pub(super) fn end_unlogged_burst(&mut self, events: u32) {
        let (totals, events) = (&mut self.shard.totals, u64::from(events));
        match self.mode {
            Mode::Sequential => totals.stats.sequential += events,
            _ => totals.stats.conservative += events,
        }
        totals.stats.executed += events;
        totals.stats.committed += events;
        self.metrics.committed(events);
        if let Some(latest) = self.unlogged.latest() {
            totals.latest = totals.latest.max(latest.time);
        }
    }

    pub(super) fn deliver_unlogged(&mut self) {
        let frontier = self.unlogged.frontier();
        for message in self.inbox.drain(..) {
            if message.key.is_before(&frontier) {
                self.unlogged.note_violation(message.event_id());
            }
            self.shard.pending.push(message);
        }
    }

    /// Closes the window if it is done, and opens the next if that is safe. True if either happened.
    pub(super) fn advance_windows(&mut self) -> Result<bool, RunError> {
        let (horizon, has_violation) =
            (self.throttle.horizon(), self.unlogged.violation().is_some());
        let Some(windows) = self
            .windows
            .as_mut()
            .filter(|_| !self.throttle.is_held() && !has_violation)
        else {
            return Ok(false);
        };
        let earliest = self.shard.earliest().key;
        let is_done = windows.is_done(earliest, horizon);
        if is_done {
            let sent = self.outbox.take_sent_ahead();
            self.metrics.sent(sent.least_delay);
            let marker = windows.close(earliest, sent);
            self.outbox.send_markers(windows.peers(), marker)?;
        }
        Ok(windows.open_next() || is_done)
    }

    pub(super) fn take_recovery_point(&mut self) {
        self.unlogged.copy(&mut self.shard, self.rounds.gvt());
        self.charge_copy();
    }

    pub(super) fn restore(&mut self) -> Result<(), RunError> {
        let committed = self.shard.totals.stats.committed;
        let cut = self.unlogged.restore(&mut self.shard);
        self.charge_copy();
        self.metrics
            .recovered(committed - self.shard.totals.stats.committed);
        self.rounds.set_gvt(cut);
        self.all_arrived()
    }

    fn charge_copy(&mut self) {
        let states = self.shard.objects.len();
        self.outbox.transport.charge(KernelCost::Save { states });
    }
}
