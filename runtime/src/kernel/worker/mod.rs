//! A worker: its parts, and how it goes from one event to the next.

mod orders;
mod poll;
mod watch;

use std::time::Duration;

use super::conservative::Windows;
use super::gvt::Rounds;
use super::history::{History, Parts, Turn};
use super::metrics::Metrics;
use super::migration::Migration;
use super::outbox::Outbox;
use super::preemption::{MOST_GRACE, Preemption};
use super::throttle::Throttle;
use super::unlogged::Unlogged;
use crate::api::context::{Context, Exit};
use crate::api::model::Model;
use crate::engine::coordinator::{Brief, Coordinator};
use crate::engine::lender::Loan;
use crate::engine::policy::Policy;
use crate::engine::shard::{Object, Plan, Shard};
use crate::failure::{Method, RunError};
use crate::link::{Inbox, Link};
use crate::message::{Mark, Message};
use crate::mode::Mode;
use crate::order::{Key, Time};
use crate::outcome::Outcome;
use crate::placement::{Layout, WorkerId};
use crate::record::Recording;
use crate::tuning::Tuning;

/// How a worker's run ended. Only each node's first worker has an outcome.
pub type Conclusion<M> = Result<Option<Outcome<M>>, RunError>;

/// Events that run one after the other, with no look at the mail.
pub enum Burst<S> {
    Logged,
    /// With the worker's objects, on loan.
    Unlogged(Vec<Object<S>>),
}

pub struct Worker<M: Model> {
    mode: Mode,
    shard: Shard<M>,
    /// The optimistic mode's.
    history: History<M>,
    /// The other two modes'.
    unlogged: Unlogged<M>,
    /// The conservative mode's, if this worker has objects.
    windows: Option<Windows>,
    inbox: Inbox<M>,
    outbox: Outbox<M>,
    rounds: Rounds<M>,
    throttle: Throttle,
    preemption: Preemption,
    metrics: Metrics,
    migration: Migration<M>,
    /// The root of the tree has it.
    coordinator: Option<Coordinator<M>>,
    layout: Layout,
    /// What a new context must record, after a forced stop.
    recording: Recording,
    /// How long the worker should act as if it had already been idle.
    rest: Duration,
    conclusion: Option<Conclusion<M>>,
}

/// The parts that the history works on, borrowed apart from it.
macro_rules! parts {
    ($worker:ident, $cx:ident) => {
        Parts {
            shard: &mut $worker.shard,
            inbox: &mut $worker.inbox.messages,
            outbox: &mut $worker.outbox,
            metrics: &mut $worker.metrics,
            cx: $cx,
        }
    };
}
use parts;

impl<M: Model> Worker<M> {
    pub fn new(
        plan: &Plan<M>,
        worker: WorkerId,
        link: Box<dyn Link<M>>,
        preempts: bool,
        tuning: Tuning,
    ) -> Self {
        Self {
            mode: Mode::Optimistic,
            shard: Shard::new(plan, worker),
            history: History::new(tuning),
            unlogged: Unlogged::new(Key::START),
            windows: None,
            inbox: Inbox::new(),
            outbox: Outbox::new(link, plan.layout, tuning),
            rounds: Rounds::new(worker, plan.layout),
            throttle: Throttle::new(tuning),
            preemption: Preemption::new(preempts),
            metrics: Metrics::new(worker, plan.layout.workers()),
            migration: Migration::new(),
            coordinator: None,
            layout: plan.layout,
            recording: Recording::Nothing,
            rest: Duration::ZERO,
            conclusion: None,
        }
    }

    /// Makes this worker, the first of all, the one that coordinates the run.
    pub fn lead(
        &mut self,
        plan: &Plan<M>,
        brief: Brief,
        policy: Box<dyn Policy>,
    ) -> Result<(), RunError> {
        let coordinator = self
            .coordinator
            .insert(Coordinator::new(plan, brief, Some(policy)));
        let verdict = coordinator.first_verdict(self.outbox.link.now())?;
        self.rounds.announce(verdict, &mut *self.outbox.link)
    }

    /// Completes the event whose object is `done`, if there is one, and gives the next, entered in `cx`.
    #[inline(always)]
    pub(super) fn step_logged(
        &mut self,
        done: Option<Loan<Object<M::State>>>,
        cx: &mut Context<M>,
    ) -> Option<Turn<M>> {
        if let Some(object) = done {
            let was_stopped = matches!(cx.exit, Exit::Doomed);
            self.preemption.count_checks(cx.grace);
            self.history.complete(object, parts!(self, cx));
            if self.is_unusual(cx) || !self.inbox.messages.is_empty() || self.outbox.is_urgent() {
                self.after_unusual_event(was_stopped, cx);
            }
        }
        while !self.throttle.pace.is_over() {
            let message = self.shard.pending.pop_before(self.throttle.limit())?;
            if !message.is_event() {
                self.history.skip(message.rebuilt(), &mut self.shard);
                continue;
            }
            let (mark, slot) = (message.mark(), self.shard.share.slot_of(message.target));
            if self.history.is_dear(slot) && mark.key.rebuilt() > self.rounds.gvt() {
                self.throttle.defer(mark.key);
                self.shard.pending.push(message.rebuilt());
                break;
            }
            self.throttle.pace.count();
            cx.grace = self.preemption.grace();
            let (turn, is_slow) = self
                .history
                .begin(message.rebuilt(), slot, parts!(self, cx));
            if is_slow {
                self.throttle.pace.cut_short();
            }
            self.sample(mark);
            return Some(turn);
        }
        None
    }

    /// Completes the event in `cx`, if there is one, and gives the next with its object's slot.
    /// At the end of the burst it takes the `objects` back.
    #[inline(always)]
    pub(super) fn step_unlogged(
        &mut self,
        objects: &mut Vec<Object<M::State>>,
        cx: &mut Context<M>,
    ) -> Option<(usize, Mark, M::Event)> {
        if self.unlogged.end() {
            let (was_stopped, now) = (matches!(cx.exit, Exit::Doomed), cx.key.time);
            self.shard.conclude(Method::Handle, cx);
            cx.take_sends(
                #[inline(always)]
                |message| self.send_for_good(message, now),
            );
            if self.is_unusual(cx) {
                self.after_unusual_event(was_stopped, cx);
            }
        }
        if !self.throttle.pace.is_over()
            && let Some((mark, event)) = self.shard.next_event(self.throttle.limit())
        {
            self.shard.prefetch(objects);
            self.throttle.pace.count();
            self.unlogged.begin(mark);
            self.sample(mark);
            cx.grace = MOST_GRACE;
            return Some((self.shard.share.slot_of(mark.object), mark, event));
        }
        *self.shard.objects = std::mem::take(objects);
        None
    }

    /// Sends a message that no anti-message will follow.
    #[inline(always)]
    fn send_for_good(&mut self, message: Message<M::Event>, now: Time) {
        if self.shard.share.owns(message.target) {
            self.shard.pending.push(message);
        } else {
            self.shard.stats.crossed += u64::from(message.is_event());
            self.outbox.send(&self.shard.share.map, message, now);
        }
    }

    #[inline(always)]
    fn sample(&mut self, mark: Mark) {
        if self.metrics.sampler.is_due() {
            let link = &self.outbox.link;
            let mark = Mark {
                key: mark.key.rebuilt(),
                ..mark
            };
            self.metrics.sampler.visit(mark, &|| link.now());
        }
    }

    #[inline(always)]
    fn is_unusual(&self, cx: &Context<M>) -> bool {
        self.preemption.watched().is_some() || !self.shard.halts.is_empty() || cx.has_sent_much()
    }

    #[inline(never)]
    fn after_unusual_event(&mut self, was_stopped: bool, cx: &mut Context<M>) {
        self.stop_watching(was_stopped, cx);
        self.deliver(cx);
        if self.outbox.is_urgent() || cx.has_sent_much() {
            self.throttle.pace.cut_short();
        }
        if was_stopped || !self.shard.halts.is_empty() {
            self.set_limit();
        }
    }

    /// Moves the inbox to the pending set, and deals with its stragglers.
    fn deliver(&mut self, cx: &mut Context<M>) {
        if self.mode.is_logged() {
            return self
                .history
                .deliver(self.rounds.gvt(), &mut parts!(self, cx));
        }
        let frontier = self.unlogged.frontier();
        for message in self.inbox.messages.drain(..) {
            if message.key.is_before(&frontier) {
                self.unlogged.break_at(message.mark());
            }
            self.shard.pending.push(message);
        }
    }

    /// How many more entries the window has room for.
    fn room(&self) -> usize {
        self.throttle.width().saturating_sub(self.history.len())
    }

    fn set_limit(&mut self) {
        let gvt = self.rounds.gvt();
        let own = match self.mode {
            Mode::Optimistic if self.preemption.is_cautious() => {
                gvt.next().min(self.throttle.memory_limit(gvt))
            }
            Mode::Optimistic => self.throttle.memory_limit(gvt),
            _ if self.unlogged.broken().is_some() => gvt,
            _ => self.windows.as_ref().map_or(Key::NEVER, Windows::bound),
        };
        let limit = self.shard.limit(self.throttle.horizon()).min(own);
        self.throttle.set_limit(limit, gvt);
    }

    /// What the run came to, once there is no next burst.
    pub(super) fn conclude(&mut self) -> Conclusion<M> {
        self.outbox.link.close();
        self.conclusion.take().unwrap_or(Ok(None))
    }
}
