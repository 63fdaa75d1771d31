//! All that one thread has of the kernel: its worker, and its place in the node's shared set.

use std::sync::Arc;

use super::optimistic::TakenEvent;
use super::preemption::Watcher;
use super::shared::Member;
use super::worker::{Burst, Worker, WorkerConfig};
use crate::error::RunError;
use crate::model::Model;
use crate::model::context::Context;
use crate::outcome::Conclusion;

pub struct Runner<M: Model> {
    /// A node's first is in the shared set while that is open, and stays there if the run fails.
    worker: Option<Worker<M>>,
    member: Member<M>,
}

impl<M: Model> Runner<M> {
    pub fn new(model: Arc<M>, mut config: WorkerConfig) -> Result<Self, RunError> {
        let member = Member::new(&mut config);
        let worker = Some(Worker::new(model, config, member.signals())?);
        Ok(Self { worker, member })
    }

    /// Only for a burst of its own.
    #[inline(always)]
    pub fn worker(&mut self) -> &mut Worker<M> {
        self.worker.as_mut().expect("it is not in the shared set")
    }

    /// Readies a new thread's context. The event that the last thread was left in will be undone.
    pub fn resume(&mut self, cx: &mut Context<M>) {
        match self.member.has_joined() {
            true => self.member.resume(&mut self.worker, cx),
            false => self.worker().resume(cx),
        }
    }

    /// Waits until there is an event to run. `None` once the run is over.
    pub fn next_burst(&mut self, cx: &mut Context<M>) -> Option<Burst<M>> {
        if self.member.has_joined() {
            return Some(Burst::Shared);
        }
        let burst = self.worker.as_mut()?.next_burst(cx)?;
        if let Burst::Shared = burst {
            self.member.join(&mut self.worker, cx);
        }
        Some(burst)
    }

    /// Completes the event that has left this `state`, if there is one, and gives the next, entered in `cx`.
    pub fn step_shared(
        &mut self,
        state: Option<M::State>,
        cx: &mut Context<M>,
    ) -> Option<TakenEvent<M>> {
        self.member.next_event(state, &mut self.worker, cx)
    }

    pub fn conclude(&mut self) -> Conclusion {
        self.worker.as_mut().map_or(Ok(None), Worker::conclude)
    }

    /// Whichever has given the thread its event.
    pub fn watcher(&mut self) -> &mut dyn Watcher<M::State> {
        match &mut self.worker {
            Some(worker) if !self.member.has_joined() => worker,
            _ => &mut self.member,
        }
    }
}
