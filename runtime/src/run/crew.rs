//! A node's worker threads, and their rescue from a handler that never returns.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::Sender;

use peekwarp_alarm::{AbandonedThread, BiasedLock, Owner};

use crate::api::context::{Answer, Context, Probe};
use crate::api::model::Model;
use crate::engine::guard::life;
use crate::failure::RunError;
use crate::kernel::{Conclusion, Host, Worker, drive};

pub struct Crew<M: Model> {
    members: Vec<Member<M>>,
    model: Arc<M>,
    conclusions: Sender<Conclusion<M>>,
    /// Whether events may be stopped by force.
    has_timer: bool,
    strays: Vec<AbandonedThread>,
}

struct Member<M: Model> {
    seat: BiasedLock<Worker<M>>,
    /// Its count of entries at the last tick, and for how many ticks that has been the same.
    entries: u64,
    still_for: u32,
}

impl<M: Model> Crew<M> {
    pub fn start(
        workers: Vec<Worker<M>>,
        model: Arc<M>,
        has_timer: bool,
        conclusions: Sender<Conclusion<M>>,
    ) -> Result<Self, RunError> {
        let member = |worker| Member {
            seat: BiasedLock::new(worker, has_timer),
            entries: 0,
            still_for: 0,
        };
        let members = workers.into_iter().map(member).collect();
        let mut crew = Self {
            members,
            model,
            conclusions,
            has_timer,
            strays: Vec::new(),
        };
        (0..crew.members.len()).try_for_each(|index| crew.spawn(index))?;
        Ok(crew)
    }

    fn spawn(&mut self, index: usize) -> Result<(), RunError> {
        let (model, conclusions) = (self.model.clone(), self.conclusions.clone());
        let body = move |owner| {
            if let Some(conclusion) =
                life(|| work(owner, &*model)).unwrap_or_else(|error| Some(Err(error)))
            {
                // Nobody listens once the run has failed.
                let _ = conclusions.send(conclusion);
            }
        };
        let spawned = self.members[index]
            .seat
            .spawn(format!("peekwarp-{index}"), body);
        spawned.map_err(|error| RunError::System(format!("cannot start a worker: {error}")))
    }

    /// Stands in for each worker that has been in one handler since the last call, and moves it to
    /// a new thread if that handler must be stopped.
    pub fn rescue(&mut self) -> Result<(), RunError> {
        for index in 0..self.members.len() {
            if let Some(stray) = self.members[index].tick(&self.strays, self.has_timer) {
                self.strays.push(stray);
                self.spawn(index)?;
            }
        }
        Ok(())
    }

    /// Waits for the threads of a run that has ended well.
    pub fn dismiss(self) {
        self.members
            .into_iter()
            .for_each(|member| drop(member.seat.join()));
    }
}

impl<M: Model> Member<M> {
    /// Gives the worker's thread if it had to be left behind.
    fn tick(&mut self, strays: &[AbandonedThread], has_timer: bool) -> Option<AbandonedThread> {
        let entries = self.seat.entries();
        let is_still = std::mem::replace(&mut self.entries, entries) == entries;
        self.still_for = if is_still { self.still_for + 1 } else { 0 };
        if !is_still || self.seat.is_finished() {
            return None;
        }
        let (ticks, worker) = (self.still_for, self.seat.borrow());
        // It may be waiting for a lock that a parked handler holds, in an event or while it coasts
        // forward. Each nudge lets a loop that allocates leak more, so they grow rare.
        let is_suspect = worker
            .as_ref()
            .map_or(ticks >= 128, |worker| worker.is_stuck());
        if is_suspect && ticks.is_multiple_of(ticks.next_power_of_two().div_ceil(32)) {
            strays.iter().for_each(AbandonedThread::run_briefly);
        }
        let mut worker = worker?;
        (worker.is_overdue() && has_timer).then(|| {
            worker.abandon();
            worker.evict()
        })
    }
}

impl<M: Model> Probe for Owner<Worker<M>> {
    fn ask(&self) -> Answer {
        self.with(Worker::check).unwrap_or(Answer::Doomed)
    }
}

impl<M: Model> Host<M> for Owner<Worker<M>> {
    #[inline(always)]
    fn with<T>(&self, act: impl FnOnce(&mut Worker<M>) -> T) -> Option<T> {
        Owner::with(self, act)
    }
}

/// A worker thread's life. `None` if the worker has moved to another thread.
fn work<M: Model>(owner: Owner<Worker<M>>, model: &M) -> Option<Conclusion<M>> {
    let owner = Rc::new(owner);
    let mut cx = Context::new(model.objects());
    cx.probe = Some(owner.clone());
    drive(&*owner, model, cx)
}
