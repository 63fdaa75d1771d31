//! A worker: its parts, and what its modes share.

mod access;
mod commands;
mod logged;
mod mode;
mod poll;
mod report;
mod shared;
mod unlogged;
mod watch;
mod windows;

use std::sync::Arc;
use std::time::Duration;

use self::mode::ModeState;
pub use self::shared::{Returned, Taking};
use super::conservative::NewBlocks;
use super::gvt::GvtRounds;
use super::metrics::Metrics;
use super::migration::Migration;
use super::optimistic::{History, Parts};
use super::outbox::Outbox;
use super::preemption::Preemption;
use super::shared::{AnySharedSet, Signals};
use super::throttle::Throttle;
use super::unlogged::{Unlogged, UnloggedBurst};
use crate::control::config::NodeConfig;
use crate::control::coordinator::Coordinator;

use crate::control::tuning::Tuning;
use crate::error::RunError;
use crate::event::message::{EventId, Message};
use crate::event::order::Key;
use crate::lp::shard::Shard;
use crate::model::Model;
use crate::model::context::Context;
use crate::outcome::Conclusion;
use crate::outcome::mode::Mode;
use crate::output::record::Recording;
use crate::placement::{Layout, WorkerId};
use crate::transport::{Received, Transport};

/// What a worker starts from, besides its model.
pub struct WorkerConfig<'a> {
    pub node: &'a NodeConfig,
    pub id: WorkerId,
    pub transport: Box<dyn Transport>,
    pub preempts: bool,
    pub tuning: Tuning,
    /// The first worker of all has it.
    pub coordinator: Option<Coordinator>,
    /// The same for all workers of a node.
    pub shared_set: &'a mut AnySharedSet,
    pub new_blocks: NewBlocks,
}

/// Events that run one after the other, with no look at the messages.
#[expect(
    clippy::large_enum_variant,
    reason = "a box would allocate for each burst"
)]
pub enum Burst<M: Model> {
    Logged,
    Unlogged(UnloggedBurst<M>),
    /// Those that the thread gets from its node's shared set, until that closes.
    Shared,
}

/// How far the present segment has come.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Running,
    Quiescing,
    Collected,
}

/// A processing element: a state machine that gives its thread one event at a time.
pub struct Worker<M: Model> {
    state: ModeState<M>,
    shard: Shard<M>,
    /// The optimistic and the shared mode's.
    history: History<M>,
    /// The other two modes'.
    unlogged: Unlogged<M>,
    new_blocks: NewBlocks,
    stage: Stage,
    /// Whether the shared set is open.
    signals: Arc<Signals>,
    /// Messages that have arrived, and may be stragglers.
    inbox: Vec<Message<M::Event>>,
    received: Received,
    outbox: Outbox<M>,
    rounds: GvtRounds,
    throttle: Throttle,
    preemption: Preemption,
    metrics: Metrics,
    migration: Migration,
    layout: Layout,
    /// What a new context must record, after a forced stop.
    recording: Recording,
    /// How long the worker should act as if it had already been idle.
    idle_offset: Duration,
    logged_before_burst: u64,
    conclusion: Option<Conclusion>,
}

/// The parts that the history works on, borrowed apart from it.
macro_rules! parts {
    ($worker:ident, $cx:ident) => {
        Parts {
            shard: &mut $worker.shard,
            inbox: &mut $worker.inbox,
            outbox: &mut $worker.outbox,
            metrics: &mut $worker.metrics,
            unlogged: &mut $worker.unlogged,
            cx: $cx,
        }
    };
}
use parts;

impl<M: Model> Worker<M> {
    pub fn new(
        model: Arc<M>,
        config: WorkerConfig,
        signals: Arc<Signals>,
    ) -> Result<Self, RunError> {
        let WorkerConfig {
            node,
            id,
            mut transport,
            preempts,
            tuning,
            coordinator,
            new_blocks,
            ..
        } = config;
        transport.tune(tuning);
        Ok(Self {
            state: ModeState::Optimistic,
            shard: Shard::new(model, node, id),
            history: History::new(tuning),
            unlogged: Unlogged::new(Key::after_init(node.start)),

            new_blocks,

            stage: Stage::Running,

            signals,
            inbox: Vec::new(),
            received: Received::default(),
            rounds: GvtRounds::new(id, node, coordinator, &mut *transport)?,
            outbox: Outbox::new(transport, node.layout, tuning),
            throttle: Throttle::new(tuning),
            preemption: Preemption::new(preempts),
            metrics: Metrics::new(id, node.layout.workers(), tuning.groups),
            migration: Migration::default(),
            layout: node.layout,
            recording: Recording::Nothing,
            idle_offset: Duration::ZERO,
            logged_before_burst: 0,
            conclusion: None,
        })
    }

    #[inline]
    fn mode(&self) -> Mode {
        self.state.mode()
    }

    /// Whether this worker's thread is among those that run the node's events, where they share them.
    fn has_turn(&self) -> bool {
        Some(self.port()) < self.state.threads()
    }

    pub fn model(&self) -> Arc<M> {
        self.shard.model.clone()
    }

    #[inline(always)]
    fn sample(&mut self, event_id: EventId) {
        if self.metrics.sampler.is_due() {
            let transport = &self.outbox.transport;
            let event_id = EventId {
                key: event_id.key.rebuilt(),
                ..event_id
            };
            self.metrics.sampler.visit(event_id, &|| transport.now());
        }
    }

    #[inline(always)]
    fn is_unusual(&self, cx: &Context<M>) -> bool {
        self.preemption.watched().is_some()
            || self.shard.effects.is_limiting()
            || cx.has_sent_much()
    }

    #[inline(never)]
    fn after_unusual_event(&mut self, was_stopped: bool, cx: &mut Context<M>) {
        self.stop_watching(was_stopped, cx);
        self.deliver(cx);
        if self.outbox.is_urgent() || cx.has_sent_much() {
            self.throttle.burst.cut_short();
        }
        if was_stopped
            || self.shard.effects.is_limiting()
            || M::SHARES_STATE
            || self.margin().is_some()
        {
            self.set_limit();
        }
    }

    /// Moves the inbox to the pending set, and deals with its stragglers.
    fn deliver(&mut self, cx: &mut Context<M>) {
        match self.mode().is_logged() {
            true => self
                .history
                .deliver(self.rounds.gvt(), &mut parts!(self, cx)),
            false => self.deliver_unlogged(),
        }
    }

    fn set_limit(&mut self) {
        let gvt = self.rounds.gvt();
        let is_backing_off =
            self.preemption.is_backing_off() || self.shard.memory.forbids_speculation();
        let own = match self.mode().is_logged() {
            _ if self.unlogged.violation().is_some() => gvt,
            true if is_backing_off => gvt.next().min(self.lead_limit()),
            true => self.lead_limit(),
            false => Key::NEVER,
        };
        let limit = self
            .shard
            .effects
            .limit(self.throttle.horizon(), gvt)
            .min(own);
        let limit = if M::SHARES_STATE {
            limit.min(self.history.accesses.limit())
        } else {
            limit
        };
        self.throttle.set_limit(limit, gvt);
    }

    /// What the run came to, once there is no next burst.
    pub fn conclude(&mut self) -> Conclusion {
        self.outbox.transport.close();
        self.conclusion.take().unwrap_or(Ok(None))
    }
}
