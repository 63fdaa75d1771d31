//! A worker with its model's type erased, as a backend starts and supervises it.

use std::io;
use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;
use std::sync::Arc;

use peekwarp_alarm::{AbandonedThread, BiasedLock, Owner};

use super::event_loop::{self, Abandoned};
use super::runner::Runner;
use super::worker::WorkerConfig;
use crate::error::RunError;
use crate::model::Model;
use crate::model::context::VirtualClock;
use crate::outcome::Conclusion;

/// A worker that has not started.
pub trait AnyWorker {
    /// Runs it to its end on the calling thread, where only a schedule can stop an event by force.
    fn run_here(self: Box<Self>, clock: Option<Rc<dyn VirtualClock>>) -> Conclusion;

    /// Readies it for threads of its own. `has_timer` says whether a stuck one may be parked.
    fn into_thread(self: Box<Self>, has_timer: bool) -> Box<dyn WorkerThread>;
}

/// All that a worker's thread has to do. It gives `None` if the thread was abandoned.
pub type Work = Box<dyn FnOnce() -> Option<Conclusion>>;

/// What the supervisor makes of the memory that a running handler has taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It is not to be stopped by force yet.
    Spare,
    /// It may be, if it has lasted too long.
    Neutral,
    /// It has taken far more than any that returned, and goes on. It must be, if it is speculative.
    Outgrows,
}

/// A worker behind a lock that is biased to its thread.
pub trait WorkerThread {
    /// Starts the first thread, or the one after an abandoned one.
    fn spawn(&mut self, name: String, body: Box<dyn FnOnce(Work) + Send>) -> io::Result<()>;

    /// A count that stands still while the thread is in one handler. `None` once it has ended.
    fn entries(&self) -> Option<u64>;

    /// Whether its event has lasted far longer than any before. `None` if it is in the kernel.
    fn is_stuck(&mut self) -> Option<bool>;

    /// Receives and reports in the place of a thread that is in a handler. If that handler must be
    /// stopped, takes the worker from the thread.
    fn stand_in(&mut self, verdict: Verdict) -> Option<AbandonedThread>;

    /// Takes the worker from a thread that is still in a handler when the run has failed.
    fn evict(&mut self) -> Option<AbandonedThread>;

    fn join(self: Box<Self>);
}

pub fn new_worker<M: Model>(
    model: Arc<M>,
    config: WorkerConfig,
) -> Result<Box<dyn AnyWorker>, RunError> {
    Ok(Box::new(Runner::new(model, config)?))
}

impl<M: Model> AnyWorker for Runner<M> {
    fn run_here(mut self: Box<Self>, clock: Option<Rc<dyn VirtualClock>>) -> Conclusion {
        let model = self.worker().model();
        let owner = Rc::new(Owner::unsupervised(*self));
        loop {
            let run = || event_loop::run(owner.clone(), &*model, clock.clone());
            match panic::catch_unwind(AssertUnwindSafe(run)) {
                Ok(conclusion) => return conclusion.expect("nobody can evict this thread"),
                // It starts again, as the thread that takes over would.
                Err(payload) if payload.is::<Abandoned>() => {}
                Err(payload) => panic::resume_unwind(payload),
            }
        }
    }

    fn into_thread(mut self: Box<Self>, has_timer: bool) -> Box<dyn WorkerThread> {
        Box::new(Locked {
            model: self.worker().model(),
            lock: BiasedLock::new(*self, has_timer),
        })
    }
}

struct Locked<M: Model> {
    model: Arc<M>,
    lock: BiasedLock<Runner<M>>,
}

impl<M: Model> WorkerThread for Locked<M> {
    fn spawn(&mut self, name: String, body: Box<dyn FnOnce(Work) + Send>) -> io::Result<()> {
        let model = self.model.clone();
        self.lock.spawn(name, |owner| {
            body(Box::new(move || {
                event_loop::run(Rc::new(owner), &*model, None)
            }))
        })
    }

    fn entries(&self) -> Option<u64> {
        (!self.lock.is_finished()).then(|| self.lock.entries())
    }

    fn is_stuck(&mut self) -> Option<bool> {
        self.entries()?;
        Some(self.lock.borrow()?.watcher().is_stuck())
    }

    fn stand_in(&mut self, verdict: Verdict) -> Option<AbandonedThread> {
        let mut worker = self.lock.borrow()?;
        (worker.watcher().is_overdue(verdict == Verdict::Outgrows) && verdict != Verdict::Spare)
            .then(|| {
                worker.watcher().abandon();
                worker.evict()
            })
    }

    fn evict(&mut self) -> Option<AbandonedThread> {
        self.entries()?;
        Some(self.lock.borrow()?.evict())
    }

    fn join(self: Box<Self>) {
        self.lock.join();
    }
}
