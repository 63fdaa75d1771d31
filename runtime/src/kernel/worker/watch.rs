//! What a worker does while a handler runs: finds out whether the event is doomed, and keeps the
//! rest of the run going if it lasts.

use super::{Parts, Worker, parts};
use crate::api::context::{Answer, Context};
use crate::api::model::Model;
use crate::engine::guard;
use crate::failure::RunError;
use crate::kernel::preemption::{Fate, Findings};
use crate::message::{Mark, Message};
use crate::mode::Mode;
use crate::protocol::Order;

impl<M: Model> Worker<M> {
    /// Answers the running handler's `check`.
    pub fn check(&mut self) -> Answer {
        let (mark, fate) = self.watch().expect("an event is running");
        self.preemption.count_ask();
        if fate != Fate::Open {
            return Answer::Doomed;
        }
        if self.preemption.is_allowed() && self.outbox.link.is_flagged(mark) {
            self.outbox.link.stop_checking();
            self.guarded(Self::collect);
            if self.is_doomed(mark) {
                self.preemption.set_fate(Fate::Doomed);
            }
        } else if self.preemption.needs_attention(|| self.outbox.link.now()) {
            self.attend(mark);
        }
        match self.preemption.watched() {
            Some((_, Fate::Open)) => Answer::GoOn {
                grace: self.preemption.grace(),
            },
            _ => Answer::Doomed,
        }
    }

    /// The timer's check, made in the handler's place. True if the event must be stopped by force.
    pub fn is_overdue(&mut self) -> bool {
        let Some((mark, fate)) = self.watch().filter(|(_, fate)| *fate != Fate::Abandoned) else {
            return false;
        };
        if self.outbox.link.is_flagged(mark) {
            self.outbox.link.stop_checking();
        }
        self.attend(mark);
        // Once it is overdue, the handler has until the next call to notice.
        fate == Fate::Overdue
    }

    /// Whether the running event has lasted far longer than any before it.
    pub fn is_stuck(&self) -> bool {
        self.preemption.is_stuck(self.outbox.link.now())
    }

    /// Gives up the running event, whose handler will never be heard again.
    pub fn abandon(&mut self) {
        self.preemption.set_fate(Fate::Abandoned);
    }

    /// Readies a new thread's context, and undoes the event that the last thread was left in.
    pub(in crate::kernel) fn resume(&mut self, cx: &mut Context<M>) {
        cx.recorder.recording = self.recording;
        if self.preemption.watched().is_some() {
            self.take_core();
        }
        self.history.write_off(&mut self.shard);
        self.unlogged.end();
        self.after_unusual_event(true, cx);
    }

    /// The running event and its fate. It is watched from the first time that anybody asks.
    fn watch(&mut self) -> Option<(Mark, Fate)> {
        if self.preemption.watched().is_none() {
            let running = match self.mode {
                Mode::Optimistic => self.history.running(&self.shard),
                _ => self.unlogged.running(),
            };
            self.preemption.watch(running?);
        }
        self.preemption.watched()
    }

    /// Sends, receives and reports on behalf of an event that lasts, and judges it anew.
    fn attend(&mut self, running: Mark) {
        let now = self.outbox.link.now();
        self.preemption.attended(now);
        self.guarded(|worker| {
            worker.collect()?;
            worker.obey_while_running();
            if worker.rounds.is_report_awaited() {
                worker.report(running, now)?;
                worker.obey_while_running();
            }
            worker.outbox.flush()
        });
        let findings = Findings {
            pressure: self.shard.gauge.poll(now),
            is_doomed: self.is_doomed(running),
            is_in_the_way: self.stragglers(running).next().is_some(),
            is_speculative: running.key > self.rounds.gvt() && self.mode != Mode::Sequential,
        };
        self.preemption.judge(&findings, now);
    }

    /// Any other order has to wait, and dooms the event.
    fn obey_while_running(&mut self) {
        if matches!(self.rounds.order(), Some(Order::Run { .. })) {
            self.take_order();
        }
    }

    fn is_pause_ordered(&self) -> bool {
        !matches!(self.rounds.order(), None | Some(Order::Run { .. }))
    }

    /// What has arrived for this worker from before the running event.
    fn stragglers(&self, running: Mark) -> impl Iterator<Item = Mark> {
        let marks = self.inbox.messages.iter().map(Message::mark);
        marks.filter(move |mark| mark.key <= running.key)
    }

    fn is_doomed(&self, running: Mark) -> bool {
        // With no log, a straggler for any object undoes all.
        let dooms = |straggler: Mark| straggler.object == running.object || !self.mode.is_logged();
        self.stragglers(running).any(dooms)
            || self.is_pause_ordered()
            || running.key >= self.throttle.horizon()
            || self.conclusion.is_some()
            || self.shard.console.is_aborted()
    }

    /// An error cannot leave through the handler, so it waits until that has returned. Nor may a
    /// panic, as of an output callback: it would be taken for the model's, and forgotten.
    fn guarded(&mut self, step: impl FnOnce(&mut Self) -> Result<(), RunError>) {
        if self.conclusion.is_none() {
            self.conclusion = guard::outside_model(|| step(self)).flatten().err().map(Err);
        }
    }

    /// After an event: learns from its length, or undoes it if it was stopped.
    pub(super) fn stop_watching(&mut self, was_stopped: bool, cx: &mut Context<M>) {
        let Some((mark, fate)) = self.preemption.watched() else {
            return;
        };
        self.outbox.link.stop_checking();
        // A pause stops correct events too, and must not do so by force each time.
        let is_correct = !was_stopped || self.is_pause_ordered();
        if self.preemption.end(is_correct, || self.outbox.link.now()) {
            self.throttle.pace.cut_short();
        }
        if !was_stopped {
            return;
        }
        self.shard.stats.preempted += 1;
        if fate != Fate::Doomed {
            self.shard.stats.forced += 1;
            self.preemption.forced();
        }
        if !self.mode.is_logged() {
            return self.unlogged.break_at(mark);
        }
        // Straight to the earliest straggler, so that this counts as one rollback.
        let own = self
            .stragglers(mark)
            .filter(|late| late.object == mark.object);
        match own.min() {
            Some(straggler) => self.history.roll_back_for(straggler, &mut parts!(self, cx)),
            None => _ = self.history.roll_back(mark, &mut parts!(self, cx)),
        }
    }
}
