//! A worker in the conservative mode: its blocks, and on a node's first worker the messages and markers between nodes.

use std::time::Duration;

use super::mode::Conservative;
use super::{Stage, Worker};
use crate::control::protocol::{Command, SampledEvent, WindowPlan};
use crate::error::RunError;
use crate::event::message::EventId;
use crate::event::order::Key;
use crate::kernel::conservative::{Limits, Markers, Task, Windows};
use crate::kernel::preemption::PATIENCE;
use crate::lp::sampling::states_of;
use crate::model::Model;
use crate::model::context::Context;
use crate::placement::Layout;

/// A group that has sent itself no more events than this in a window is not in an endless chain.
const SHORT_CHAIN: u64 = 1000;

impl<M: Model> Worker<M> {
    /// The command is to run, on so many of the node's `threads`.
    pub(super) fn open_windows(&mut self, threads: u32) {
        let Some(state) = self.state.conservative() else {
            return;
        };
        if state.windows.is_none() {
            let (active, cut) = (self.rounds.active(), self.rounds.gvt());
            state.windows = Some(Windows::open(
                &mut self.shard,
                &self.new_blocks,
                state.plan,
                active,
                cut,
            ));
            self.outbox.transport.wake_node();
        }
        if std::mem::replace(&mut state.threads, threads) != threads {
            self.take_core();
        }
    }

    /// Only the first workers of several `active` nodes exchange markers.
    pub(super) fn new_markers(
        &self,
        active: Layout,
        plan: WindowPlan,
        cut: Key,
    ) -> Option<Markers> {
        let firsts = (0..active.nodes).map(|node| self.layout.worker_at(node, 0));
        let peers = firsts.filter(|first| *first != self.shard.share.worker);
        (active.nodes > 1 && self.port() == 0 && !self.rounds.is_resting())
            .then(|| Markers::new(peers.collect(), plan, cut))
    }

    /// The command needs the objects in the shard.
    pub(super) fn close_windows(&mut self, command: &Command) {
        if let Some(windows) = self.state.take_windows() {
            let has_ended = matches!(command, Command::Finish { .. } | Command::Gather);
            windows.close(&mut self.shard, has_ended);
        }
    }

    /// A thread that was stopped by force keeps the node, so that must be emptied.
    pub(super) fn discard_windows(&mut self) {
        if let Some(windows) = self.state.take_windows() {
            windows.discard();
        }
    }

    /// Whether there is a block to run. After a violation or a halt, this worker's is never finished.
    pub(super) fn find_block(&mut self) -> bool {
        let (horizon, effects) = (self.throttle.horizon(), &self.shard.effects);
        let (is_running, gvt) = (self.stage == Stage::Running, self.rounds.gvt());
        let may_begin = is_running && !self.throttle.is_held() && self.has_turn();
        let threads = self.state.threads().unwrap_or(1);
        let Some(windows) = self.state.windows_mut().filter(|windows| {
            self.unlogged.violation().is_none()
                && !effects.has_halt()
                && (is_running || windows.is_in_step_before(gvt))
        }) else {
            return false;
        };
        let limits = Limits {
            // A step that has begun is finished, whatever it emits.
            start: match may_begin {
                true => effects.limit(horizon, gvt),
                false => Key::FIRST,
            },
            horizon,
            threads,
        };
        let mut has_block = windows.find_block(limits, &mut *self.outbox.transport);
        if !has_block && self.shard.pending.count() > 0 && windows.pass_on(&mut self.shard.pending)
        {
            has_block = windows.find_block(limits, &mut *self.outbox.transport);
        }
        self.unlogged.pass(windows.frontier());
        has_block
    }

    pub(super) fn take_task(&mut self, mut task: Box<Task<M>>) {
        self.shard.totals.stats.crossed += std::mem::take(&mut task.crossed);
        self.metrics.add_short(&mut task.short);
        if let Some(straggler) = task.straggler {
            self.unlogged.note_violation(straggler);
        }
        self.state.windows_mut().expect("it has lent the task").task = Some(task);
    }

    /// The event in `cx` has tried to touch an object of another group.
    pub(super) fn note_stray_access(&mut self, cx: &Context<M>) {
        let (key, object) = (cx.key, cx.id);
        self.unlogged.note_violation(EventId { key, object });
        let access = |target: &u32| SampledEvent {
            sender: object,
            target: *target,
            is_access: true,
            ..SampledEvent::default()
        };
        self.metrics
            .add_short(&mut cx.others.touched.iter().map(access).collect());
    }

    /// A burst has taken this `time`. A chain of events that only running out of order reaches may never end.
    pub(super) fn judge_chain(&mut self, time: Duration) {
        if let Some(task) = self
            .state
            .windows_mut()
            .and_then(|windows| windows.task.as_mut())
            && task.has_events()
            && task.inserted > SHORT_CHAIN
        {
            task.age += time;
            if task.age > PATIENCE || self.throttle.is_over_budget() {
                let key = task.start();
                self.unlogged.note_violation(EventId { key, object: 0 });
            }
        }
    }

    /// On a node's first worker: sends what its threads have left for other nodes, and gives the node's earliest event.
    pub(super) fn send_outgoing(&mut self) -> Key {
        let Some(windows) = self.state.windows().filter(|_| self.port() == 0) else {
            return Key::NEVER;
        };
        let send = |message| {
            self.outbox
                .send_to_node(&self.shard.share.map, self.layout, message)
        };
        // A window's start stands for the events in it, and GVT may be within that window.
        windows.node.take_outgoing(send).max(self.rounds.gvt())
    }

    /// What GVT must know of this worker's records, and on the first worker of the whole node's events.
    pub(super) fn earliest_in_blocks(&mut self) -> EventId {
        let key = self.send_outgoing();
        let is_collected = self.stage == Stage::Collected;
        let backlog = (self.state.windows().is_some() && self.stage == Stage::Running)
            .then(|| self.shard.effects.backlog(self.rounds.gvt()));
        let key = key.min(backlog.flatten().unwrap_or(Key::NEVER));
        match self.state.windows() {
            _ if key == Key::NEVER => EventId::NEVER,
            Some(windows) if is_collected && !windows.node.has_live_event() => EventId::NEVER,
            // A worker whose event holds the step up reports the same place, with its object.
            _ => EventId {
                key,
                object: u32::MAX,
            },
        }
    }

    /// Sends this node's marker if that is due, and raises its bound if that is safe. True if either happened.
    pub(super) fn exchange_markers(&mut self) -> Result<bool, RunError> {
        let has_markers = self
            .state
            .conservative()
            .is_some_and(|state| state.markers.is_some());
        if !has_markers || self.throttle.is_held() {
            return Ok(false);
        }
        let earliest = self.send_outgoing();
        let Some(Conservative {
            markers: Some(markers),
            windows: Some(windows),
            ..
        }) = self.state.conservative()
        else {
            return Ok(false);
        };
        let is_due = markers.is_due(earliest, self.throttle.horizon());
        if is_due {
            let marker = markers.send(earliest, self.outbox.take_sent_ahead());
            self.outbox.send_markers(markers.peers(), marker)?;
        }
        let has_advanced = markers.advance();
        if has_advanced {
            windows.node.set_bound(markers.bound());
            self.outbox.transport.wake_node();
        }
        Ok(is_due || has_advanced)
    }

    /// Has the next report carry the states of the node's blocks, for a sample. Those of node 0 are only borrowed.
    pub(super) fn report_blocks(&mut self) -> Result<(), RunError> {
        let Some(windows) = self.state.windows().filter(|_| self.port() == 0) else {
            return Ok(());
        };
        let lends = self.shard.share.worker == 0;
        let states = states_of::<M>(lends, |visit| windows.node.for_each_object(visit))?;
        self.shard.report_later(states);
        Ok(())
    }
}
