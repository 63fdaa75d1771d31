//! How a worker lends its thread a burst in the sequential and the conservative mode, and how it recovers.

use super::Worker;
use crate::control::protocol::Totals;
use crate::error::{Method, RunError};
use crate::event::message::Message;
use crate::event::order::Key;
use crate::kernel::unlogged::{Events, UnloggedBurst};
use crate::lp::event_loop::Executed;
use crate::model::Model;
use crate::model::context::{Context, Exit};
use crate::outcome::mode::Mode;
use crate::transport::KernelCost;

impl<M: Model> Worker<M> {
    /// There must be an event to run.
    pub(super) fn lend_burst(&mut self) -> UnloggedBurst<M> {
        let task = self
            .state
            .windows_mut()
            .and_then(|windows| windows.task.take());
        let start = (task.as_ref()).map_or_else(|| self.shard.earliest().key, |task| task.start());
        UnloggedBurst {
            events: match task {
                Some(task) => Events::Block(task),
                None => self.unlogged.lend(&mut self.shard, *self.throttle.limit()),
            },
            most: self.throttle.burst.left(),
            executed: Executed::default(),
            heartbeat: self.unlogged.begin(start),
            sampler: self.metrics.lend_sampler(),
            touches: self.shard.touches.take(),
        }
    }

    /// Takes over the records and the exit of the event in `cx`. False if the burst must end.
    #[inline(never)]
    pub(in crate::kernel) fn conclude_unlogged(&mut self, cx: &mut Context<M>) -> bool {
        let was_stopped = matches!(cx.exit, Exit::Doomed);
        if was_stopped && self.preemption.watched().is_none() {
            self.note_stray_access(cx);
        }
        self.shard.conclude(Method::Handle, cx);
        self.stop_watching(was_stopped, cx);
        let goes_on = !was_stopped && !self.shard.effects.is_limiting();
        if !goes_on {
            self.throttle.burst.cut_short();
        }
        goes_on
    }

    /// Takes back what the thread has borrowed. In a window the burst may go on with another block.
    pub(in crate::kernel) fn step_unlogged(
        &mut self,
        burst: UnloggedBurst<M>,
        cx: &mut Context<M>,
    ) -> Option<UnloggedBurst<M>> {
        self.unlogged.end();
        (self.metrics.sampler, self.shard.touches) = (burst.sampler, burst.touches);
        self.throttle.burst.count_many(burst.executed.events);
        burst.executed.add_to(&mut self.shard.totals);
        let (events, stats) = (burst.executed.events.into(), &mut self.shard.totals.stats);
        self.metrics.committed(events);
        match self.state.mode() {
            Mode::Sequential => stats.sequential += events,
            _ => stats.conservative += events,
        }
        let was_watched = self.preemption.watched().is_some();
        self.stop_watching(false, cx);
        match burst.events {
            Events::All {
                objects, pending, ..
            } => {
                *self.shard.objects = objects;
                self.unlogged.give_back(&mut self.shard, pending);
                if events > 0 {
                    self.unlogged.pass(cx.key.next());
                }
                None
            }
            Events::Block(task) => {
                self.take_task(task);
                let is_over = self.throttle.burst.is_over() || was_watched || cx.has_sent_much();
                (!is_over && self.find_block()).then(|| self.lend_burst())
            }
        }
    }

    /// Sends a message of `init`, which no anti-message will follow.
    pub(super) fn send_final(&mut self, message: Message<M::Event>) {
        if self.shard.share.owns(message.target) {
            self.shard.pending.insert(message);
        } else {
            self.shard.totals.stats.crossed += u64::from(message.is_event());
            self.outbox.send(&self.shard.share.map, message);
        }
    }

    pub(super) fn deliver_unlogged(&mut self) {
        if self.inbox.is_empty() {
            return;
        }
        if let Some(windows) = self.state.windows() {
            windows.node.receive(self.inbox.drain(..));
            return self.outbox.transport.wake_node();
        }
        // Another node may have begun its windows already. What it sends for this one's other workers must wait.
        let share = &self.shard.share;
        for message in (self.inbox).extract_if(.., |message| share.owns(message.target)) {
            self.shard.pending.insert(message);
        }
    }

    pub(super) fn take_recovery_point(&mut self) {
        self.unlogged.copy(&mut self.shard, self.rounds.gvt());
        self.charge_copy();
    }

    pub(super) fn restore(&mut self) -> Result<(), RunError> {
        let committed = self.shard.totals.stats.committed;
        self.discard_windows();
        let cut = self.unlogged.restore(&mut self.shard);
        self.restart_history();
        self.charge_copy();
        self.metrics
            .recovered(committed - self.shard.totals.stats.committed);
        self.rounds.set_gvt(cut);
        self.all_arrived()
    }

    /// Forgets all that has happened, `init` included.
    pub(super) fn discard(&mut self) {
        self.metrics.recovered(self.shard.totals.stats.committed);
        self.discard_windows();
        let (cut, latest) = (Key::after_init(self.shard.start), self.shard.start);
        let totals = Totals {
            latest,
            ..Totals::default()
        };
        self.unlogged.discard(&mut self.shard, cut, totals);
        self.restart_history();
        self.rounds.set_gvt(cut);
    }

    pub(super) fn init_again(&mut self, cx: &mut Context<M>) -> Result<(), RunError> {
        self.init(cx)?;
        let failure = self
            .shard
            .effects
            .first_halt()
            .and_then(|halt| halt.failure);
        // Its records have been written.
        self.shard.effects.clear();
        failure.map_or(Ok(()), |failure| Err(RunError::Model(failure)))
    }

    /// After a recovery, in which all that was logged has been committed or undone.
    fn restart_history(&mut self) {
        self.history.free_saves();
        self.history.selection.restart(self.margin());
    }

    fn charge_copy(&mut self) {
        let states = self.shard.objects.len();
        self.outbox.transport.charge(KernelCost::Save { states });
    }
}
