//! What a worker does between two bursts of events: mail, memory, markers and its report.

use std::time::Duration;

use super::{Burst, Parts, Worker, parts};
use crate::api::context::Context;
use crate::api::model::Model;
use crate::failure::RunError;
use crate::kernel::metrics::Activity;
use crate::kernel::outbox::Sent;
use crate::link::Control;
use crate::memory::Bytes;
use crate::message::{Mark, Message};
use crate::mode::Mode;
use crate::order::Key;
use crate::protocol::Load;

/// A busy worker reports at least this often.
const REPORT_WITHIN: Duration = Duration::from_micros(500);

enum Poll {
    Ready,
    /// There is nothing to run, but things are moving.
    Mail,
    Idle,
}

impl<M: Model> Worker<M> {
    /// Ends the last burst, and waits until there is an event to run. `None` once the run is over.
    #[inline(never)]
    pub(in crate::kernel) fn next_burst(&mut self, cx: &mut Context<M>) -> Option<Burst<M::State>> {
        let mut now = self.outbox.link.now();
        self.end_burst(now);
        cx.sent_bytes = 0;
        let (burst_end, mut idle_since) = (now, now);
        while self.conclusion.is_none() && !self.shard.console.is_aborted() {
            let mut is_idle = false;
            match self.poll(now, cx) {
                Ok(Poll::Ready) => {
                    return Some(self.start_burst((now == burst_end).then_some(now)));
                }
                Ok(Poll::Mail) => idle_since = now,
                Ok(Poll::Idle) => {
                    is_idle = true;
                    self.outbox.link.wait(self.rest + (now - idle_since));
                }
                Err(error) => self.conclusion = Some(Err(error)),
            }
            let polled = std::mem::replace(&mut now, self.outbox.link.now());
            self.book(
                if is_idle {
                    Activity::Starved
                } else {
                    Activity::Communicating
                },
                now,
            );
            if self.room() == 0 {
                self.throttle.held_back(now - polled);
            }
        }
        None
    }

    fn end_burst(&mut self, now: Duration) {
        let (events, time) = self.throttle.pace.finish(now);
        if self.metrics.sampler.is_open() {
            self.metrics
                .sampler
                .close(self.shard.earliest().key, &|| now);
        }
        self.metrics.executed(events, time);
        self.book(Activity::Running { events }, now);
        let stats = &mut self.shard.stats;
        match self.mode {
            Mode::Sequential => stats.sequential += u64::from(events),
            Mode::Conservative => stats.conservative += u64::from(events),
            Mode::Optimistic => {
                self.throttle
                    .executed(events, time, self.metrics.take_waste());
                return self.preemption.executed(events, time);
            }
        }
        stats.executed += u64::from(events);
        stats.committed += u64::from(events);
        self.metrics.committed(events.into());
        if let Some(latest) = self.unlogged.latest() {
            self.shard.latest = self.shard.latest.max(latest.time);
        }
    }

    /// `polled_since` is the last burst's end, if there was no waiting since.
    fn start_burst(&mut self, polled_since: Option<Duration>) -> Burst<M::State> {
        let now = self.outbox.link.now();
        self.book(Activity::Communicating, now);
        if let Some(since) = polled_since {
            self.throttle.polled(now - since);
            self.metrics.polled(now - since);
        }
        if self.mode.is_logged() {
            self.throttle.start_logged_burst(now, self.room());
            return Burst::Logged;
        }
        self.throttle.start_unlogged_burst(now);
        Burst::Unlogged(std::mem::take(&mut *self.shard.objects))
    }

    fn book(&mut self, activity: Activity, now: Duration) {
        if !self.metrics.keeps_account() {
            return;
        }
        let horizon = self.throttle.horizon();
        let is_held = self.throttle.is_over_budget()
            || (self.room() == 0 || self.windows.is_some()) && self.shard.earliest().key < horizon;
        let activity = match activity {
            _ if horizon <= Key::START => Activity::Starting,
            Activity::Starved if is_held => Activity::HeldBack,
            _ => activity,
        };
        self.metrics.book(activity, now);
    }

    fn poll(&mut self, now: Duration, cx: &mut Context<M>) -> Result<Poll, RunError> {
        if self.outbox.is_lazy() {
            let earliest = self.shard.earliest();
            self.release_held(earliest.key);
        }
        let before = (self.inbox.received, self.rounds.gvt());
        self.collect()?;
        self.deliver(cx);
        if let Some(pressure) = self.shard.gauge.poll(now) {
            self.throttle.set_pressure(pressure, self.history.len());
            self.history.set_pressure(pressure);
        }
        let mut is_moving = self.obey(cx)?;
        if self.migration.is_under_way() {
            self.migration.immigrate(&mut self.shard, &mut self.history);
        }
        is_moving |= self.advance_windows()?;
        let mut is_ready = self.is_ready(cx);
        if self.rounds.is_report_awaited() && self.is_report_due(is_ready, now) {
            self.report(Mark::NEVER, now)?;
            is_moving |= self.obey(cx)?;
            is_ready = self.is_ready(cx);
        }
        self.outbox.flush()?;
        Ok(if is_ready && self.conclusion.is_none() {
            Poll::Ready
        } else if is_moving || (self.inbox.received, self.rounds.gvt()) != before {
            Poll::Mail
        } else {
            Poll::Idle
        })
    }

    /// Takes in what has arrived. The messages stay in the inbox.
    pub(super) fn collect(&mut self) -> Result<(), RunError> {
        self.outbox.link.collect(&mut self.inbox)?;
        while let Some(control) = self.inbox.controls.pop_front() {
            match control {
                Control::Report(report) => self.rounds.hear_child(report),
                Control::Verdict(verdict) => {
                    self.rounds.announce(verdict, &mut *self.outbox.link)?
                }
                Control::Parcel(parcel) => self.migration.receive(*parcel),
                Control::Marker(marker) => {
                    self.outbox.tally().receive_marker();
                    let windows = self.windows.as_mut();
                    windows.expect("only peers get markers").receive(marker);
                }
            }
        }
        Ok(())
    }

    /// Closes the window if it is done, and opens the next if that is safe. True if either happened.
    fn advance_windows(&mut self) -> Result<bool, RunError> {
        let (horizon, is_broken) = (self.throttle.horizon(), self.unlogged.broken().is_some());
        let Some(windows) = self
            .windows
            .as_ref()
            .filter(|_| !self.throttle.is_held() && !is_broken)
        else {
            return Ok(false);
        };
        let earliest = self.shard.earliest().key;
        let sent = windows
            .is_done(earliest, horizon)
            .then(|| self.take_sent())
            .transpose()?;
        let windows = self.windows.as_mut().expect("they were just seen");
        if let Some(sent) = sent {
            let marker = windows.close(earliest, sent);
            for &peer in windows.peers() {
                self.outbox.send_marker(peer, marker)?;
            }
        }
        Ok(windows.open_next() || sent.is_some())
    }

    /// Sends the batches so far, and learns from their delays.
    pub(super) fn take_sent(&mut self) -> Result<Sent, RunError> {
        let sent = self.outbox.take_sent()?;
        self.metrics.sent(sent.least_delay);
        if let Some(windows) = &mut self.windows {
            windows.learn(sent.least_delay);
        }
        Ok(sent)
    }

    pub(super) fn release_held(&mut self, earliest: Key) {
        self.shard.stats.revoked += self.outbox.release_held(&self.shard.share.map, earliest);
    }

    fn is_ready(&mut self, cx: &mut Context<M>) -> bool {
        self.set_limit();
        if self.shard.earliest().key >= *self.throttle.limit() {
            return false;
        }
        if self.room() == 0 {
            let (width, gvt) = (self.throttle.width(), self.rounds.gvt());
            self.history.make_room(width, gvt, &mut parts!(self, cx));
        }
        self.room() > 0
    }

    fn is_report_due(&mut self, is_ready: bool, now: Duration) -> bool {
        // To wait for a marker is not to wait for GVT.
        let is_in_step = self.windows.as_ref().is_some_and(|windows| {
            windows.bound() == *self.throttle.limit() && windows.bound() < self.throttle.horizon()
        });
        let is_due = !is_ready && !is_in_step
            || now > self.rounds.reported_at() + REPORT_WITHIN
            || match self.mode {
                Mode::Optimistic => self.throttle.is_report_due(),
                _ => self.rounds.has_heard_children() || self.throttle.is_over_budget(),
            };
        is_due && !self.migration.is_under_way() && self.conclusion.is_none()
    }

    /// Does this worker's part of the round. `running` is the event in a handler now, if any.
    pub(super) fn report(&mut self, running: Mark, now: Duration) -> Result<(), RunError> {
        self.throttle.reported();
        let (gvt, worker) = (self.rounds.gvt(), self.shard.share.worker);
        let unfinished = self.unlogged.broken().unwrap_or(Mark::NEVER).min(running);
        let earliest = self.shard.earliest().min(unfinished);
        self.release_held(earliest.key);
        let undelivered = self.inbox.messages.iter().map(Message::mark);
        let earliest = undelivered.fold(earliest, Mark::min);
        let cut = self.outbox.cut(earliest, self.inbox.received)?;
        let mut report = self.shard.report(cut, gvt);
        report.wants_pause |= self.throttle.wants_pause(gvt, self.unlogged.can_recover())
            || self.history.is_cluttered();
        if !self.mode.is_logged() {
            report.unlogged = self.unlogged.report();
        }
        if self.metrics.is_load_asked() {
            report.loads.push(self.load(running == Mark::NEVER, now)?);
        }
        if gvt == Key::NEVER {
            report.account = self
                .metrics
                .close_account(worker, self.shard.stats.preempted);
        }
        let link = &mut *self.outbox.link;
        match (
            self.rounds.report(report, link, now)?,
            &mut self.coordinator,
        ) {
            (Some(round), Some(coordinator)) => {
                let verdict = coordinator.decide(round, now)?;
                self.shard.take_back(coordinator.take_sampled());
                self.rounds.announce(verdict, link)
            }
            _ => Ok(()),
        }
    }

    /// During an event this may be the supervisor's thread, whose time on a core is no use.
    fn load(&mut self, is_own_thread: bool, now: Duration) -> Result<Load, RunError> {
        if self.windows.is_none() {
            self.take_sent()?;
        }
        let on_core = is_own_thread.then(|| self.outbox.link.time_on_core());
        Ok(Load {
            has_room: self.shard.gauge.has_room_to_copy(Bytes(0)),
            ..self.metrics.answer(self.shard.share.worker, now, on_core)
        })
    }
}
