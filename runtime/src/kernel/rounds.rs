//! What a worker does between two bursts of events: mail, memory, and the coordinator's orders.

use std::time::Duration;

use super::Worker;
use super::accountant::Activity;
use crate::api::context::Context;
use crate::api::model::Model;
use crate::failure::RunError;
use crate::memory::Pressure;
use crate::message::Mark;
use crate::order::Key;
use crate::outcome::Outcome;
use crate::protocol::Order;

/// A busy worker reports after this share of its window, so many events or this time, whichever comes
/// first. A log that is committed soon stays in the cache.
const REPORTS_PER_WINDOW: usize = 8;
const REPORT_AFTER: usize = 512;
const REPORT_WITHIN: Duration = Duration::from_micros(500);

impl<M: Model> Worker<M> {
    /// Returns once there is an event to run, or false once the run is over.
    #[inline(never)]
    pub(super) fn between_bursts(&mut self, cx: &mut Context<M>) -> bool {
        let mut now = self.post.link.now();
        let (events, time) = self.pace.finish(now);
        self.load.executed(events, time);
        self.book(Activity::Running { events }, now);
        self.unreported += events as usize;
        self.window.executed(events, time);
        self.patience.executed(events);
        self.watch.pace_checks(time);
        cx.sent_bytes = 0;
        let (burst_end, mut idle_since) = (now, now);
        while self.conclusion.is_none() && !self.shard.console.is_aborted() {
            let mut activity = Activity::Communicating;
            match self.poll(now, cx) {
                Ok(Poll::Ready) => {
                    let start = self.post.link.now();
                    self.book(activity, start);
                    if now == burst_end {
                        self.aggregation.polled(start - now);
                        self.load.kept_house(start - now);
                    }
                    let slack = self.window.width() as f32 * self.pace.event_cost();
                    let period = self.aggregation.period(slack, self.window.busy());
                    self.pace.start(start, period);
                    self.pace.allow(self.room());
                    return true;
                }
                Ok(Poll::Mail) => idle_since = now,
                Ok(Poll::Idle) => {
                    activity = Activity::Idle;
                    self.post.link.wait(now - idle_since);
                }
                Err(error) => self.conclusion = Some(Err(error)),
            }
            let polled = std::mem::replace(&mut now, self.post.link.now());
            self.book(activity, now);
            if self.room() == 0 {
                self.window.held_back(now - polled);
            }
        }
        false
    }

    fn poll(&mut self, now: Duration, cx: &mut Context<M>) -> Result<Poll, RunError> {
        if self.laziness.is_active() {
            let earliest = self.shard.earliest();
            self.release_held(earliest.key);
        }
        let received = self.post.inbox.received;
        self.post.collect()?;
        self.deliver(cx);
        if let Some(pressure) = self.shard.gauge.poll(now) {
            self.window.feel(pressure, self.log.len());
        }
        let gvt = self.gvt;
        let mut is_ordered = self.obey(cx)?;
        if self.first_to_stay.is_some() {
            self.immigrate();
        }
        let mut is_ready = self.is_ready(cx);
        let is_due = !is_ready
            || self.unreported >= REPORT_AFTER.min(self.window.width() / REPORTS_PER_WINDOW)
            || now > self.reported_at + REPORT_WITHIN;
        if is_due
            && self.post.is_report_awaited()
            && self.first_to_stay.is_none()
            && self.conclusion.is_none()
        {
            self.report(Mark::NEVER, now)?;
            is_ordered |= self.obey(cx)?;
            is_ready = self.is_ready(cx);
        }
        self.post.flush()?;
        Ok(if is_ready && self.conclusion.is_none() {
            Poll::Ready
        } else if is_ordered || self.gvt != gvt || self.post.inbox.received != received {
            Poll::Mail
        } else {
            Poll::Idle
        })
    }

    fn is_ready(&mut self, cx: &mut Context<M>) -> bool {
        self.set_limit();
        if self.shard.earliest().key >= self.limit {
            return false;
        }
        if self.room() == 0 {
            self.make_room(cx);
        }
        self.room() > 0
    }

    /// Does this worker's part of the round. `running` is the event in a handler now, if any.
    pub(super) fn report(&mut self, running: Mark, now: Duration) -> Result<(), RunError> {
        (self.unreported, self.reported_at) = (0, now);
        let earliest = self.shard.earliest().min(running);
        self.release_held(earliest.key);
        let cut = self.post.cut(earliest)?;
        let mut report = self.shard.report(cut, self.gvt);
        report.wants_pause |=
            self.window.pressure() == Pressure::Over && self.paused_at != Some(self.gvt);
        if std::mem::take(&mut self.load.is_asked) {
            // During an event this may be the supervisor's thread, whose time is no use.
            if running == Mark::NEVER {
                self.load.clock(now, self.post.link.time_on_core());
            }
            report.loads.push(self.load.answer(self.shard.share.worker));
        }
        report.account = self.close_account();
        match (self.post.report(report)?, &mut self.coordinator) {
            (Some(round), Some(coordinator)) => self.post.announce(coordinator.decide(round, now)?),
            _ => Ok(()),
        }
    }

    /// Carries out the verdict, if there is one. True if it ordered more than to go on as before.
    fn obey(&mut self, cx: &mut Context<M>) -> Result<bool, RunError> {
        let Some(order) = self.take_order() else {
            return Ok(false);
        };
        match order {
            Order::Run { .. } => return Ok(false),
            Order::Init {
                recording,
                maths,
                snapshot,
                accounts,
            } => {
                self.accountant = accounts.then(Box::default);
                if self.shard.is_first_on_node() {
                    crate::maths::warn_unless(maths, "node 0");
                }
                cx.recorder.recording = recording;
                self.watch.recording = recording;
                match snapshot {
                    Some(source) => self.shard.restore(&source)?,
                    None => self.init(cx)?,
                }
                self.start_intervals();
                self.take_core();
                self.deliver(cx);
            }
            Order::Settle(cut) => {
                self.horizon = cut;
                self.roll_back_all(cut, cx);
                // What a pause undoes says nothing of the window.
                self.window.count_anew();
                self.collect_fossils();
                self.shed_checkpoints();
            }
            Order::Survey { with_states } => {
                self.post.all_arrived();
                self.paused_at = Some(self.gvt);
                self.shard.survey(with_states)?;
                // Whatever the gauge says next, the workers get to run an event or two.
                self.window
                    .feel(self.window.pressure().min(Pressure::High), 0);
            }
            Order::Save(folder) => self.shard.save(&folder)?,
            Order::Move(bounds) => {
                self.load.restart();
                self.emigrate(bounds)?;
                self.take_core();
            }
            Order::Finish { objects, time } => {
                self.log.shed_tail();
                self.intervals = Vec::new();
                self.post.link.take_core(None);
                // Their records are keyed by id, and are final at once.
                self.gvt = Key::NEVER;
                without_probe(cx, |cx| self.shard.finish(objects, time, cx));
            }
            Order::Gather => self.shard.gather(),
            Order::Exit(summary) => {
                let outcome = self
                    .coordinator
                    .as_mut()
                    .and_then(|root| root.take_outcome());
                let outcome = outcome.unwrap_or(Outcome {
                    summary,
                    states: Vec::new(),
                    results: ().into(),
                    account: None,
                });
                self.conclusion = Some(Ok(self.shard.is_first_on_node().then_some(outcome)));
            }
        }
        Ok(true)
    }

    /// Takes the verdict's order, having done what needs no context: GVT and the horizon.
    pub(super) fn take_order(&mut self) -> Option<Order> {
        let verdict = self.post.take_verdict()?;
        if let Some(gvt) = verdict.gvt {
            self.gvt = gvt;
            self.collect_fossils();
        }
        if let Order::Run {
            horizon,
            asks_loads,
        } = verdict.order
        {
            self.horizon = horizon;
            self.load.is_asked = asks_loads;
        }
        Some(verdict.order)
    }

    fn init(&mut self, cx: &mut Context<M>) -> Result<(), RunError> {
        while without_probe(cx, |cx| self.shard.init_next(cx))? {
            while let Some(message) = cx.sends.pop() {
                let message = self.numbered(message);
                self.route(message);
            }
            if let Some(pressure) = self.shard.gauge.poll(self.post.link.now()) {
                if pressure == Pressure::Over {
                    self.shard.gauge.reclaim().map_err(RunError::Input)?;
                }
                self.post.flush()?;
            }
        }
        Ok(())
    }
}

enum Poll {
    Ready,
    /// There is nothing to run, but things are moving.
    Mail,
    Idle,
}

/// Runs a method of the model inside the worker, where a check has nobody to ask.
fn without_probe<M: Model, T>(cx: &mut Context<M>, method: impl FnOnce(&mut Context<M>) -> T) -> T {
    let probe = cx.probe.take();
    let result = method(cx);
    cx.probe = probe;
    result
}
