//! What a worker does between two bursts of events, and during one that lasts: messages, memory, commands and markers.

use std::time::Duration;

use super::commands::ASLEEP;
use super::{Burst, Worker, parts};
use crate::error::RunError;
use crate::event::message::EventId;
use crate::event::order::{Key, Time};

use crate::kernel::conservative::Windows;
use crate::kernel::metrics::Activity;
use crate::kernel::optimistic::Parts;
use crate::model::Model;
use crate::model::context::{BurstKind, Context};
use crate::outcome::mode::Mode;
use crate::transport::Control;

/// Where the thread is for which a worker polls.
pub(super) enum Caller<'a, M: Model> {
    /// Between two of the worker's own bursts.
    Own(&'a mut Context<M>),
    /// Between two events of the shared set. It may have found none to take.
    Member {
        cx: &'a mut Context<M>,
        is_starved: bool,
    },
    /// In the handler of this event. The shared set knows its own.
    Handler(EventId),
}

impl<M: Model> Caller<'_, M> {
    /// Rollbacks need one.
    fn context(&mut self) -> Option<&mut Context<M>> {
        match self {
            Self::Own(cx) | Self::Member { cx, .. } => Some(cx),
            Self::Handler(_) => None,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Poll {
    Idle,
    /// There is nothing to run, but things are moving.
    Busy,
    Ready,
}

impl<M: Model> Worker<M> {
    /// Ends the last burst, and waits until there is an event to run. `None` once the run is over.
    #[inline(never)]
    pub(in crate::kernel) fn next_burst(&mut self, cx: &mut Context<M>) -> Option<Burst<M>> {
        let mut now = self.outbox.transport.now();
        self.end_burst(now);
        cx.sent_bytes = 0;
        let (burst_end, mut idle_since) = (now, now);
        while self.conclusion.is_none() && !self.shard.status.is_aborted() {
            let mut is_idle = false;
            match self.poll(Caller::Own(cx), now) {
                Ok(Poll::Ready) => {
                    if let Some(clock) = &cx.clock {
                        clock.start_burst(BurstKind {
                            is_logged: self.mode().is_logged() && self.margin().is_none(),
                            is_alone: self.mode() == Mode::Sequential,
                        });
                    }
                    return Some(self.start_burst((now == burst_end).then_some(now)));
                }
                Ok(Poll::Busy) => idle_since = now,
                Ok(Poll::Idle) => {
                    is_idle = true;
                    let rests = self.state.windows().is_some() && !self.has_turn();
                    let offset = if rests { ASLEEP } else { self.idle_offset };
                    self.outbox.transport.wait(offset + (now - idle_since));
                }
                Err(error) => self.conclusion = Some(Err(error)),
            }
            let polled = std::mem::replace(&mut now, self.outbox.transport.now());
            self.record(
                if is_idle {
                    Activity::Starved
                } else {
                    Activity::Communicating
                },
                now,
            );
            if self.is_held_back() {
                self.throttle.held_back(now - polled);
            }
        }
        None
    }

    fn end_burst(&mut self, now: Duration) {
        let (events, time) = self.throttle.burst.finish(now);
        if self.metrics.sampler.is_open() {
            self.metrics
                .sampler
                .close(self.shard.earliest().key, &|| now);
        }
        self.metrics.executed(events, time);
        self.record(Activity::Running { events }, now);
        match self.mode().is_logged() {
            true => self.end_logged_burst(events, time),
            false => self.judge_chain(time),
        }
    }

    /// `polled_since` is the last burst's end, if there was no waiting since.
    fn start_burst(&mut self, polled_since: Option<Duration>) -> Burst<M> {
        let now = self.outbox.transport.now();
        self.record(Activity::Communicating, now);
        if self.mode() == Mode::Shared {
            return Burst::Shared;
        }
        if let Some(since) = polled_since {
            self.throttle.polled(now - since);
            self.metrics.polled(now - since);
        }
        if self.mode().is_logged() {
            self.throttle.start_logged_burst(now, self.history.len());
            return Burst::Logged;
        }
        self.throttle.start_unlogged_burst(now);
        Burst::Unlogged(self.lend_burst())
    }

    fn record(&mut self, activity: Activity, now: Duration) {
        if !self.metrics.has_breakdown() {
            return;
        }
        let horizon = self.throttle.horizon();
        let is_held = self.throttle.is_over_budget()
            || self.is_held_back()
            || self.state.windows().is_some_and(Windows::is_in_step);
        let activity = match activity {
            _ if horizon <= Key::after_init(self.shard.start) => Activity::Starting,
            Activity::Starved if is_held => Activity::HeldBack,
            _ => activity,
        };
        self.metrics.record(activity, now);
    }

    /// Keeps the run going while a handler has the `running` event.
    pub fn poll_in_event(&mut self, running: EventId) {
        // The others may get far ahead during a long event.
        self.outbox.set_due(Time::NEVER);
        self.guarded(&|worker| {
            let now = worker.outbox.transport.now();
            worker.poll(Caller::Handler(running), now).map(drop)
        });
    }

    /// Receives, follows the coordinator, reports and sends, as far as the `caller` can.
    pub(super) fn poll(&mut self, mut caller: Caller<M>, now: Duration) -> Result<Poll, RunError> {
        if matches!(caller, Caller::Own(_)) && self.outbox.is_lazy() {
            let earliest = self.shard.earliest();
            self.release_held(earliest.key);
        }
        let before = (self.received.counts, self.rounds.gvt());
        self.receive()?;
        if let Some(cx) = caller.context() {
            self.deliver(cx);
            self.poll_memory(now);
        } else if self.mode() == Mode::Shared {
            self.recall_for_inbox();
        }
        let mut poll = self.follow(&mut caller)?;
        let (is_due, running) = match caller {
            Caller::Handler(running) => (
                self.mode() == Mode::Shared || self.is_report_late(now),
                running,
            ),
            _ => (self.is_report_due(poll == Poll::Ready, now), EventId::NEVER),
        };
        if is_due && self.rounds.is_report_awaited() && self.conclusion.is_none() {
            if let Some(cx) = caller.context() {
                self.purge();
                self.relieve_memory(now, cx);
            }
            self.report(running, now)?;
            poll = self.follow(&mut caller)?.max(poll.min(Poll::Busy));
        }
        if self.rounds.is_resting()
            && self.conclusion.is_none()
            && let Some(request) = self.shard.status.end_request()
        {
            self.rounds
                .pass_end_on(request, &mut *self.outbox.transport)?;
        }
        self.outbox.flush()?;
        Ok(match poll {
            _ if self.conclusion.is_some() => Poll::Busy,
            Poll::Idle if (self.received.counts, self.rounds.gvt()) != before => Poll::Busy,
            _ => poll,
        })
    }

    /// Carries out the coordinator's command. During an event, or in the shared set, any but to run has to wait.
    fn follow(&mut self, caller: &mut Caller<M>) -> Result<Poll, RunError> {
        let Caller::Own(cx) = caller else {
            if !self.is_pause_commanded() {
                self.take_command();
            }
            if self.mode() == Mode::Shared {
                self.recall_beyond_horizon();
            }
            return Ok(match caller {
                Caller::Member {
                    is_starved: true, ..
                } => Poll::Idle,
                _ => Poll::Ready,
            });
        };
        let mut is_moving = self.follow_command(cx)?;
        if self.migration.is_under_way() {
            self.migration
                .immigrate(&mut self.shard, &mut self.history)?;
        }
        is_moving |= self.exchange_markers()?;
        let mut is_ready = self.is_ready(cx);
        if !is_ready && self.exchange_markers()? {
            (is_moving, is_ready) = (true, self.is_ready(cx));
        }
        Ok(match (is_ready, is_moving) {
            (true, _) => Poll::Ready,
            (_, true) => Poll::Busy,
            _ => Poll::Idle,
        })
    }

    /// Drops retracted events with no pause, where the pending set has all the messages that concern them.
    fn purge(&mut self) {
        let is_complete = !self.throttle.is_held()
            && self.inbox.is_empty()
            && self.unlogged.violation().is_none();
        if self.mode() == Mode::Optimistic && is_complete && !M::SHARES_STATE {
            self.history.purge(&mut self.shard);
        }
    }

    fn poll_memory(&mut self, now: Duration) {
        let reading = self.shard.memory.poll(now);
        if let Some(pressure) = reading.or_else(|| self.outbox.transport.pressure()) {
            self.throttle
                .set_pressure(pressure, self.history.len(), now);
            self.history.set_pressure(pressure);
        }
    }

    /// Takes in what has arrived. The messages stay in the inbox.
    pub(super) fn receive(&mut self) -> Result<(), RunError> {
        self.outbox
            .transport
            .receive(&mut self.inbox, &mut self.received)?;
        while let Some(control) = self.received.controls.pop_front() {
            match control {
                Control::Report(report) => self.rounds.receive_report(report),
                Control::Broadcast(broadcast) => self
                    .rounds
                    .broadcast_down(broadcast, &mut *self.outbox.transport)?,
                Control::Migration(batch) => self.migration.receive(*batch),
                Control::End(request) => self.shard.status.end(request),
                Control::Lent(lent) => self.receive_state(*lent)?,
                Control::Marker(marker) => {
                    self.outbox.counts().receive_control();
                    let markers = self
                        .state
                        .conservative()
                        .and_then(|state| state.markers.as_mut());
                    markers.expect("only peers get markers").receive(marker);
                }
            }
        }
        Ok(())
    }

    pub(super) fn release_held(&mut self, earliest: Key) {
        self.shard.totals.stats.revoked +=
            self.outbox.release_held(&self.shard.share.map, earliest);
    }

    /// Whether there is an event to run. If not, no message has anything to wait for.
    fn is_ready(&mut self, cx: &mut Context<M>) -> bool {
        let is_ready = self.may_run(cx);
        let due = if is_ready {
            self.due_time()
        } else {
            Time::NEVER
        };
        self.outbox.set_due(due);
        is_ready
    }

    /// The latest time for which another worker may soon need a message.
    fn due_time(&mut self) -> Time {
        let next = self.shard.earliest().key.time;
        match self.mode() {
            Mode::Optimistic => self.throttle.due_time(next),
            _ => Time::NEVER,
        }
    }

    fn may_run(&mut self, cx: &mut Context<M>) -> bool {
        match self.mode() {
            Mode::Shared => return self.may_join(),
            Mode::Conservative => return self.find_block(),
            _ => {}
        }
        self.answer_reads(cx);
        self.set_limit();
        self.shard.earliest().key < *self.throttle.limit()
    }

    pub(super) fn answer_reads(&mut self, cx: &mut Context<M>) {
        if M::SHARES_STATE {
            // The state of an event that has failed is never lent.
            let halt = self.shard.effects.after_halt();
            self.history.answer_reads(
                self.throttle.horizon().min(halt),
                self.rounds.gvt(),
                &mut parts!(self, cx),
            );
        }
    }
}
