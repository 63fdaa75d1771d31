//! A node's worker threads, and the timer that frees one from a handler that never returns.

use std::sync::mpsc::Sender;

use peekwarp_alarm::AbandonedThread;

use crate::error::RunError;
use crate::error::panics::run_thread;
use crate::kernel::{AnyWorker, Work, WorkerThread};
use crate::outcome::Conclusion;

pub struct WorkerPool {
    workers: Vec<Supervised>,
    conclusions: Sender<Conclusion>,
    /// Whether events may be stopped by force.
    has_timer: bool,
    abandoned: Vec<AbandonedThread>,
}

struct Supervised {
    thread: Box<dyn WorkerThread>,
    /// Its count of entries at the last tick, and for how many ticks that has been the same.
    entries: u64,
    still_for: u32,
}

impl WorkerPool {
    pub fn start(
        workers: Vec<Box<dyn AnyWorker>>,
        has_timer: bool,
        conclusions: Sender<Conclusion>,
    ) -> Result<Self, RunError> {
        let supervise = |worker: Box<dyn AnyWorker>| Supervised {
            thread: worker.into_thread(has_timer),
            entries: 0,
            still_for: 0,
        };
        let mut pool = Self {
            workers: workers.into_iter().map(supervise).collect(),
            conclusions,
            has_timer,
            abandoned: Vec::new(),
        };
        (0..pool.workers.len()).try_for_each(|index| pool.spawn(index))?;
        Ok(pool)
    }

    fn spawn(&mut self, index: usize) -> Result<(), RunError> {
        let conclusions = self.conclusions.clone();
        let body = move |work: Work| {
            if let Some(conclusion) = run_thread(work).unwrap_or_else(|error| Some(Err(error))) {
                // Nobody listens once the run has failed.
                let _ = conclusions.send(conclusion);
            }
        };
        let spawned = self.workers[index]
            .thread
            .spawn(format!("peekwarp-{index}"), Box::new(body));
        spawned.map_err(|error| RunError::System(format!("cannot start a worker: {error}")))
    }

    /// Stands in for each worker that has been in one handler since the last call, and moves it to
    /// a new thread if that handler must be stopped.
    pub fn tick(&mut self) -> Result<(), RunError> {
        for index in 0..self.workers.len() {
            if let Some(thread) = self.workers[index].tick(&self.abandoned, self.has_timer) {
                self.abandoned.push(thread);
                self.spawn(index)?;
            }
        }
        Ok(())
    }

    /// Waits for the threads of a run that has ended well.
    pub fn join(self) {
        self.workers
            .into_iter()
            .for_each(|worker| worker.thread.join());
    }
}

impl Supervised {
    /// Gives the worker's thread if it had to be abandoned.
    fn tick(&mut self, abandoned: &[AbandonedThread], has_timer: bool) -> Option<AbandonedThread> {
        let entries = self.thread.entries()?;
        let is_still = std::mem::replace(&mut self.entries, entries) == entries;
        self.still_for = if is_still { self.still_for + 1 } else { 0 };
        if !is_still {
            return None;
        }
        // It may be waiting for a lock that a parked handler holds, in an event or while it coasts
        // forward. Each time that a parked loop runs it may leak more, so those times grow rare.
        let ticks = self.still_for;
        if !abandoned.is_empty()
            && ticks.is_multiple_of(ticks.next_power_of_two().div_ceil(32))
            && self.thread.is_stuck().unwrap_or(ticks >= 128)
        {
            abandoned.iter().for_each(AbandonedThread::run_briefly);
        }
        self.thread.stand_in(has_timer)
    }
}
