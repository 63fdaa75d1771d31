//! What a worker does while a handler runs: finds out whether the event is doomed, and keeps the
//! rest of the run going if it lasts.

use std::time::Duration;

use super::Worker;
use crate::api::context::{Answer, Context};
use crate::api::model::Model;
use crate::engine::guard;
use crate::failure::RunError;
use crate::memory::Pressure;
use crate::message::Mark;
use crate::protocol::Order;
use crate::record::Recording;

/// About this much of an event passes between two checks that ask the card. One that is shorter is
/// over before a preemption could save anything, and never asks.
const ASK_EVERY: Duration = Duration::from_micros(3);
/// At most this many checks pass unasked, in case some event's are much further apart.
const MOST_GRACE: u32 = 32;
/// Of the checks that ask, one in this many looks at the clock.
const CLOCK_EVERY: u32 = 8;
/// The first reading of the gauge may show growth from before the event.
const RISES: u32 = 2;
const ATTEND_EVERY: Duration = Duration::from_micros(200);

#[derive(Debug)]
pub struct Watch {
    preempts: bool,
    /// How many checks pass unasked at an event's start, and after each that asks.
    pub grace: u32,
    /// The checks made lately, and the time that their events took.
    checks: u64,
    time: Duration,
    /// What a new context must record, after a forced stop.
    pub recording: Recording,
    event: Option<Watched>,
}

/// The running event, from the first time that anybody asks about it.
#[derive(Debug)]
struct Watched {
    mark: Mark,
    checks: u32,
    /// When it was first and last attended to.
    since: Option<Duration>,
    attended: Duration,
    /// How many readings in a row have shown memory to be short and getting shorter.
    rises: u32,
    fate: Fate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Fate {
    Open,
    /// A message from its past has arrived.
    Doomed,
    /// It has lasted too long for one that is doomed or in the way.
    Overdue,
    /// Its handler has been left behind.
    Abandoned,
}

impl Watch {
    pub fn new(preempts: bool) -> Self {
        Self {
            preempts,
            grace: if preempts { 0 } else { MOST_GRACE },
            checks: 0,
            time: Duration::ZERO,
            recording: Recording::Nothing,
            event: None,
        }
    }

    #[inline]
    pub fn is_on(&self) -> bool {
        self.event.is_some()
    }

    /// Counts the checks of an event that ended with this much of its grace left.
    #[inline]
    pub fn count_checks(&mut self, left: u32) {
        self.checks += u64::from(self.grace.saturating_sub(left));
    }

    /// Fits the grace to the checks counted in a burst that took `time`.
    pub fn pace_checks(&mut self, time: Duration) {
        self.time += time;
        if self.time > 64 * ASK_EVERY && self.preempts {
            let grace = self.checks.saturating_mul(ASK_EVERY.as_nanos() as u64)
                / self.time.as_nanos() as u64;
            self.grace = grace.min(MOST_GRACE.into()) as u32;
            (self.checks, self.time) = (0, Duration::ZERO);
        }
    }
}

impl<M: Model> Worker<M> {
    /// Answers the running handler's `check`.
    pub fn check(&mut self) -> Answer {
        self.watch.checks += u64::from(self.watch.grace) + 1;
        let event = self.watched();
        event.checks = event.checks.wrapping_add(1);
        let (mark, checks, attended) = (event.mark, event.checks, event.attended);
        if event.fate != Fate::Open {
            return Answer::Doomed;
        }
        if self.watch.preempts && self.post.link.is_flagged(mark) {
            self.post.link.stop_checking();
            self.guarded(|worker| worker.post.collect());
            if self.is_doomed(mark) {
                self.watched().fate = Fate::Doomed;
            }
        } else if checks % CLOCK_EVERY == 0 {
            let now = self.post.link.now();
            if checks == CLOCK_EVERY && attended.is_zero() {
                self.watched().attended = now;
            } else if now > attended + ATTEND_EVERY {
                self.attend();
            }
        }
        match self.watched().fate {
            Fate::Open => Answer::GoOn {
                grace: self.watch.grace,
            },
            _ => Answer::Doomed,
        }
    }

    /// The timer's check, made in the handler's place. True if the event must be stopped by force.
    pub fn is_overdue(&mut self) -> bool {
        if !self.is_in_event() {
            return false;
        }
        // Once it is overdue, the handler has until the next call to notice.
        let (mark, was_overdue) = (self.watched().mark, self.watched().fate == Fate::Overdue);
        if self.post.link.is_flagged(mark) {
            self.post.link.stop_checking();
        }
        self.attend();
        was_overdue
    }

    /// Whether the running event has lasted far longer than any before it.
    pub fn is_stuck(&self) -> bool {
        let since = self.watch.event.as_ref().and_then(|event| event.since);
        since.is_some_and(|since| self.patience.is_exhausted_by(self.post.link.now() - since))
    }

    /// Gives up the running event, whose handler will never be heard again.
    pub fn abandon(&mut self) {
        self.watched().fate = Fate::Abandoned;
    }

    /// Readies a new thread's context, and undoes the event that the last thread was left in.
    pub fn resume(&mut self, cx: &mut Context<M>) {
        cx.recorder.recording = self.watch.recording;
        if self.watch.is_on() {
            self.take_core();
        }
        self.after_unusual_event(true, cx);
    }

    /// Sends, receives and reports on behalf of an event that lasts, and judges it anew.
    fn attend(&mut self) {
        let now = self.post.link.now();
        let event = self.watched();
        event.attended = now;
        let (mark, age) = (event.mark, now - *event.since.get_or_insert(now));
        self.guarded(|worker| {
            worker.post.collect()?;
            worker.obey_while_running();
            if worker.post.is_report_awaited() {
                worker.report(mark, now)?;
                worker.obey_while_running();
            }
            worker.post.flush()
        });
        let is_doomed = self.is_doomed(mark);
        let is_late = self.patience.is_exhausted_by(age) && (is_doomed || self.is_in_the_way(mark));
        if is_late || self.is_eating_memory(mark, now) {
            self.watched().fate = Fate::Overdue;
        } else if is_doomed && self.watch.preempts && self.watched().fate == Fate::Open {
            self.watched().fate = Fate::Doomed;
        }
    }

    /// Whether the process keeps growing towards its budget during an event that may not be real.
    /// What a forced stop leaks is never freed, so this cannot wait until the budget is spent.
    fn is_eating_memory(&mut self, running: Mark, now: Duration) -> bool {
        if let Some(pressure) = self.shard.gauge.poll(now) {
            let event = self.watched();
            event.rises = if pressure >= Pressure::Rising {
                event.rises + 1
            } else {
                0
            };
        }
        self.watched().rises >= RISES && running.key > self.gvt
    }

    /// Any other order has to wait, and dooms the event.
    fn obey_while_running(&mut self) {
        if self
            .post
            .verdict()
            .is_some_and(|verdict| matches!(verdict.order, Order::Run { .. }))
        {
            self.take_order();
        }
    }

    fn is_pause_ordered(&self) -> bool {
        self.post
            .verdict()
            .is_some_and(|verdict| !matches!(verdict.order, Order::Run { .. }))
    }

    fn is_doomed(&self, running: Mark) -> bool {
        let mut inbox = self.post.inbox.messages.iter();
        inbox.any(|message| message.target == running.object && message.key <= running.key)
            || self.is_pause_ordered()
            || running.key >= self.horizon
            || self.conclusion.is_some()
            || self.shard.console.is_aborted()
    }

    /// Whether an earlier event waits for this worker. It may be the very one whose consequences
    /// would doom the running event.
    fn is_in_the_way(&self, running: Mark) -> bool {
        self.post
            .inbox
            .messages
            .iter()
            .any(|message| message.key <= running.key)
    }

    /// An error cannot leave through the handler, so it waits until that has returned. Nor may a
    /// panic, as of an output callback: it would be taken for the model's, and forgotten.
    fn guarded(&mut self, step: impl FnOnce(&mut Self) -> Result<(), RunError>) {
        if self.conclusion.is_none() {
            self.conclusion = guard::outside_model(|| step(self)).flatten().err().map(Err);
        }
    }

    fn running(&self) -> Option<Mark> {
        let newest = self.log.get(self.log.end() - 1)?.message.mark();
        let object = self
            .shard
            .objects
            .get(self.shard.share.slot_of(newest.object))?;
        object.state.is_none().then_some(newest)
    }

    fn is_in_event(&self) -> bool {
        self.running().is_some()
            && self
                .watch
                .event
                .as_ref()
                .is_none_or(|event| event.fate != Fate::Abandoned)
    }

    #[inline]
    fn watched(&mut self) -> &mut Watched {
        if self.watch.event.is_none() {
            let mark = self.running().expect("an event is running");
            let attended = Duration::ZERO;
            self.watch.event = Some(Watched {
                mark,
                checks: 0,
                since: None,
                attended,
                rises: 0,
                fate: Fate::Open,
            });
        }
        self.watch.event.as_mut().expect("it was just set")
    }

    /// After an event: learns from its length, or undoes it if it was stopped.
    pub(super) fn stop_watching(&mut self, was_stopped: bool, cx: &mut Context<M>) {
        let Some(event) = self.watch.event.take() else {
            return;
        };
        self.post.link.stop_checking();
        if event.since.is_some() || event.fate != Fate::Open {
            self.pace.cut_short();
        }
        // A pause stops correct events too, and must not do so by force each time.
        let teaches = !was_stopped || self.is_pause_ordered();
        if let Some(since) = event.since.filter(|_| teaches) {
            self.patience.learn(self.post.link.now() - since);
        }
        if !was_stopped {
            return;
        }
        self.shard.stats.preempted += 1;
        if event.fate != Fate::Doomed {
            self.shard.stats.forced += 1;
            self.patience.forced();
        }
        // Straight to the earliest straggler, so that this counts as one rollback.
        let inbox = self
            .post
            .inbox
            .messages
            .iter()
            .filter(|message| message.target == event.mark.object);
        match inbox.map(|message| message.mark()).min() {
            Some(straggler) if straggler <= event.mark => self.roll_back_for(straggler, cx),
            _ => self.roll_back(event.mark, cx),
        }
    }
}
